// No local search: the scores of the ideas as they are.
#include "qap/team.cuh"

using namespace rtgo;
using namespace rtgo::qap;

RTGO_KERNEL qap_none(const int64_t* numbers, const Traits* traits, const Settings* settings, const int32_t* ideas,
                     int64_t* scores) {
  if (!enter(numbers, traits, settings, ideas, scores)) return;
  using Scorers = Team<TEAM>;
  for (int agent = Scorers::in_grid(); agent < AGENTS; agent += Scorers::count()) {
    if (agent < settings->request.active) {
      Scorers::store_score(numbers, traits->size, ideas + int64_t(agent) * kLength, scores[agent]);
    } else if (Scorers::member() == 0) {
      scores[agent] = kWorst;
    }
  }
}
