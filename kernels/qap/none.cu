// No local search: the scores of the ideas as they are.
#include "qap/team.cuh"

using namespace rtgo;
using namespace rtgo::qap;

RTGO_KERNEL qap_none(const int64_t* numbers, const Traits* traits, const Settings* settings, const int32_t* ideas,
                     int64_t* scores) {
  if (!enter(numbers, traits, settings, ideas, scores)) return;
  Team<TEAM>::serve(numbers, traits->size, settings->request.active, ideas, scores, [](int, const int32_t*) {});
}
