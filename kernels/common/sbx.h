// Socially biased combination. The twin of rtgo_jax/table/sbx.py.
#pragma once

#include <stdexcept>

#include "common/call.h"
#include "common/random_order.h"
#include "common/sbx_masks.h"

namespace rtgo {

// Keys that an agent's key forks into.
inline uint32_t combination_key(const Agent& agent) { return fork(agent.key, 0); }
inline uint32_t search_key(const Agent& agent) { return fork(agent.key, 1); }

class Combiner {
 public:
  Combiner(int n, Stop stop)
      : n_(n), stop_(stop), order_(n), child_(n), filled_(n), used_(n), list_(n + 1), place_(n) {}

  // Writes the agent's child to its idea. `score(child)` is called only to choose among several trials.
  template <class Score>
  void combine(const Agent& agent, Score&& score) {
    const SbxSettings& s = agent.run->settings->sbx;
    const int perturbation = agent.run->settings->request.perturbation;
    if (perturbation == 0) return;
    const int trials = perturbation > 0 ? 1 : s.trials;
    int64_t best = kWorst;
    for (int trial = 0; trial < trials && !(trial && stop_); ++trial) {
      const uint32_t key = fork(combination_key(agent), trial);
      if (perturbation > 0) perturb(key, perturbation, agent.base);
      else if (std::equal(agent.base, agent.base + n_, agent.social) && s.social != tag("-")) return;
      else cross(key, s, agent.base, agent.social);
      const int64_t found = trials > 1 ? score(child_.data()) : 0;
      if (found < best) best = found, std::copy(child_.begin(), child_.end(), agent.idea);
    }
  }

 private:
  void cross(uint32_t key, const SbxSettings& s, const int32_t* base, const int32_t* social) {
    mark(fork(key, 0), s.base, base, social);
    keep_marked(base);
    if (s.social == tag("O")) return fill_in_order([&](int i) { return social[i]; });
    if (s.social != tag("P") && s.social != tag("-"))
      throw std::invalid_argument("the kernels lack this social policy");
    if (s.repair == tag("PM")) return fill_mapped(base, social);
    if (s.social == tag("P")) fill_by_position(social);
    if (s.repair == tag("O")) return fill_in_order([&](int i) { return social[i]; });
    if (s.repair != tag("R")) throw std::invalid_argument("the kernels lack this repair policy");
    fill_at_random(fork(key, 1));
  }
  void perturb(uint32_t key, int share, const int32_t* base) {
    const uint32_t marks = fork(key, 0);
    for (int i = 0, n = n_; i < n; ++i) filled_[i] = perturbation_keeps(marks, share, i);
    keep_marked(base);
    fill_at_random(fork(key, 1));
  }

  void mark(uint32_t key, int policy, const int32_t* base, const int32_t* social) {
    const int n = n_;
    int32_t* const filled = filled_.data();
    if (policy == tag("U")) {
      for (int i = 0; i < n; ++i) filled[i] = uniform_keeps(key, i);
      return;
    }
    int first = 0, last = n - 1;
    if (policy == tag("CA1P")) {
      while (first < n && base[first] == social[first]) ++first;
      if (first == n) first = 0;
      else while (base[last] == social[last]) --last;
    } else if (policy != tag("1P") && policy != tag("2P")) {
      throw std::invalid_argument("the kernels lack this base policy");
    }
    const Cuts cuts(key, first, last, policy == tag("2P"));
    for (int i = 0; i < n; ++i) filled[i] = cuts.keeps(i);
  }
  void keep_marked(const int32_t* base) {
    for (int i = 0, n = n_; i < n; ++i) child_[i] = base[i], used_[base[i]] = filled_[i];
  }
  void fill_by_position(const int32_t* social) {
    for (int i = 0, n = n_; i < n; ++i) {
      const int take = !(filled_[i] | used_[social[i]]);
      child_[i] = take ? social[i] : child_[i];
      filled_[i] |= take, used_[social[i]] |= take;
    }
  }
  // Random masks defeat branch prediction, so the fills select with arithmetic.
  template <class Source>
  void fill_in_order(Source source) {
    const int n = n_;
    for (int i = 0, count = 0; i < n; ++i) list_[count] = source(i), count += !used_[source(i)];
    for (int i = 0, next = 0; i < n; ++i) {
      child_[i] += (list_[next] - child_[i]) & (filled_[i] - 1);
      next += !filled_[i];
    }
  }
  void fill_at_random(uint32_t key) {
    order_.draw(key, n_);
    fill_in_order([&](int i) { return order_.item(i); });
  }
  // P, then PM. Swapping each kept value into its place in the social idea follows the same mappings.
  void fill_mapped(const int32_t* base, const int32_t* social) {
    int kept = 0;
    for (int i = 0, n = n_; i < n; ++i) child_[i] = social[i], place_[social[i]] = i;
    for (int i = 0, n = n_; i < n; ++i) list_[kept] = i, kept += filled_[i] & (base[i] != social[i]);
    for (int k = 0; k < kept; ++k) {
      const int i = list_[k], from = place_[base[i]], displaced = child_[i];
      child_[from] = displaced, place_[displaced] = from;
      child_[i] = base[i];
    }
  }

  const int n_;
  const Stop stop_;
  RandomOrder order_;
  Buffer<int32_t> child_, filled_, used_, list_, place_;
};

}  // namespace rtgo
