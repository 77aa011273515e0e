// The beam start. The twin of rtgo_jax/flowshop/beam.py.
#pragma once

#include "flowshop/beam_search.h"
#include "flowshop/scouting.h"

namespace rtgo::flowshop {

struct BeamSettings {
  RTGO_SETTINGS(width, scouts, beams, kept);
};

struct BeamBuilder {
  using Own = BeamSettings;
  using Shop = CoarseShop;
  static constexpr int kScoutRatio = 8;

  explicit BeamBuilder(Stop stop) : search(stop) {}

  // A wide beam aims to beat the best scout.
  void build(const Shop& shop, Beam& beam) {
    beam.order.resize(shop.n);
    std::iota(beam.order.begin(), beam.order.end(), 0);
    const int ceiling = std::min<int64_t>(beam.best_scout - 1, kNoCeiling);
    beam.cost = search.search(shop, beam.key, beam.width, ceiling, beam.order.data(), 0, shop.n);
  }

  // Those that were stopped come last.
  static void keep(std::vector<Beam>& beams, const Own& own) {
    rank_by_cost(beams);
    beams.resize(std::min<size_t>(std::max(own.kept, 1), beams.size()));
  }

  BeamSearch search;
};

}  // namespace rtgo::flowshop
