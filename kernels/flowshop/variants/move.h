// The one question that the searches ask: where does a block of jobs go best?
#pragma once

#include "common/call.h"

namespace rtgo::variants {

// A block leaves the first `count` jobs of `order`. Place k is before job k of the rest.
struct Move {
  const int32_t* order;  // readable for a vector's length past the jobs
  int count, source, block;
  int first, last;  // the places to try
  bool may_stay;    // whether `source` is among them
  uint32_t bits;    // choose among the best places
  int64_t now;      // the cost as it stands, or kWorst if that is not known
  int64_t ceiling;  // higher costs need not be told apart
  bool same_order;  // as in this search's move before

  // The answer. If no place is at or under the ceiling, the cost is only sure to be above it.
  int target;
  int64_t cost;
};

class Evaluator {
 public:
  virtual ~Evaluator() = default;
  // The moves that it takes at once. They have the same `count` and `block`.
  virtual int capacity() const = 0;
  virtual void use(const Run& run) = 0;
  virtual void answer(Move* const* moves, int count) = 0;
};

}  // namespace rtgo::variants
