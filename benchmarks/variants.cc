// The insertion search for flowshop variants in scalar C++, with the usual speed-ups: the baseline of variants.py.
//
// Makespans come from heads and tails, and without waiting from a matrix of delays. A sum reuses the jobs before the
// place, and stops once it is above the best. It makes the random choices of rtgo_jax, so the results must be equal.
#include <algorithm>
#include <cstdint>
#include <numeric>
#include <vector>

#include "common/hashing.h"

namespace {

using Order = std::vector<int>;
enum Variant { kFlowTime, kTardiness, kSetups, kNoWait, kBlocking };

struct Shop {
  int n, m;
  const int *times, *due, *setups;  // [n, m], [n], and [n + 1, n + 1, m] with zeros for job n
  std::vector<int> heads, tails, state, sums, delays;

  const int* time(int job) const { return times + job * m; }
  const int* setup(int from, int to) const { return setups + (size_t(from) * (n + 1) + to) * m; }
  int* head(int place) { return &heads[place * m]; }
  int* tail(int place) { return &tails[place * m]; }
};

// When `job` leaves each machine, if the job before left them at `from`.
template <Variant kVariant>
inline int append(const Shop& shop, const int* from, int before, int job, int* to) {
  const int m = shop.m, *const time = shop.time(job);
  const int* const setup = kVariant == kSetups ? shop.setup(before, job) : nullptr;
  int now = kVariant == kBlocking ? from[0] : 0;
  if (kVariant == kBlocking) {
    for (int i = 0; i + 1 < m; ++i) to[i] = now = std::max(now + time[i], from[i + 1]);
    return to[m - 1] = now + time[m - 1];
  }
  for (int i = 0; i < m; ++i) to[i] = now = std::max(now, from[i] + (kVariant == kSetups ? setup[i] : 0)) + time[i];
  return now;
}

template <Variant kVariant>
void makespans(Shop& shop, const Order& rest, int job, int* costs) {
  const int n = shop.n, m = shop.m;
  for (int k = n - 2; k >= 0; --k) {
    const int *const time = shop.time(rest[k]), *const next = shop.tail(k + 1);
    int *const tail = shop.tail(k), path = kVariant == kBlocking ? next[m - 1] : 0;
    if (kVariant == kBlocking) {
      for (int i = m - 1; i > 0; --i) tail[i] = path = std::max(path + time[i], next[i - 1]);
      tail[0] = path + time[0];
    } else {
      const int* const setup = shop.setup(rest[k], k + 2 < n ? rest[k + 1] : n);
      for (int i = m - 1; i >= 0; --i) tail[i] = path = std::max(path, next[i] + setup[i]) + time[i];
    }
  }
  for (int k = 0; k < n; ++k) {
    const int before = k ? rest[k - 1] : n, after = k + 1 < n ? rest[k] : n, *const tail = shop.tail(k);
    const int* const setup = kVariant == kSetups ? shop.setup(job, after) : nullptr;
    int *const ends = shop.state.data(), span = 0;
    append<kVariant>(shop, shop.head(k), before, job, ends);
    for (int i = 0; i < m; ++i) span = std::max(span, ends[i] + (kVariant == kSetups ? setup[i] : 0) + tail[i]);
    costs[k] = span;
    if (after < n) append<kVariant>(shop, shop.head(k), before, after, shop.head(k + 1));
  }
}

void tours(Shop& shop, const Order& rest, int job, int* costs) {
  const int n = shop.n;
  const auto delay = [&](int from, int to) { return shop.delays[from * (n + 1) + to]; };
  int length = 0;
  for (int k = 0; k < n; ++k) {
    const int before = k ? rest[k - 1] : n, after = k + 1 < n ? rest[k] : n, link = delay(before, after);
    costs[k] = delay(before, job) + delay(job, after) - link;
    length += link;
  }
  for (int k = 0; k < n; ++k) costs[k] += length;
}

template <Variant kVariant>
void sums(Shop& shop, const Order& rest, int job, int best, int* costs) {
  const int n = shop.n;
  const auto cost = [&](const int* from, int job, int* to) {
    const int end = append<kVariant>(shop, from, 0, job, to);
    return kVariant == kTardiness ? std::max(0, end - shop.due[job]) : end;
  };
  for (int k = 0; k + 1 < n; ++k) shop.sums[k + 1] = shop.sums[k] + cost(shop.head(k), rest[k], shop.head(k + 1));
  int* const state = shop.state.data();
  for (int k = 0; k < n; ++k) {
    // A job is no earlier for another that is put before it, so the jobs to come cost at least what they did.
    int total = shop.sums[n - 1] + cost(shop.head(k), job, state);
    for (int next = k; next + 1 < n && total <= best; ++next)
      total += cost(state, rest[next], state) - (shop.sums[next + 1] - shop.sums[next]);
    costs[k] = total;
    best = std::min(best, total);
  }
}

template <Variant kVariant>
int search(Shop& shop, unsigned key, Order& order, int cost) {
  const int n = shop.n;
  Order jobs(n), costs(n);
  std::vector<unsigned> hashes(n);
  for (int pass = 0, before = INT32_MAX; cost < before; ++pass) {
    before = cost;
    for (int job = 0; job < n; ++job) hashes[job] = rtgo::fork(rtgo::fork(key, 2 * pass), job);
    std::iota(jobs.begin(), jobs.end(), 0);
    std::sort(jobs.begin(), jobs.end(), [&](int a, int b) { return hashes[a] < hashes[b]; });
    for (int step = 0; step < n; ++step) {
      order.erase(std::find(order.begin(), order.end(), jobs[step]));
      if (kVariant == kNoWait) tours(shop, order, jobs[step], costs.data());
      else if (kVariant == kSetups || kVariant == kBlocking) makespans<kVariant>(shop, order, jobs[step], costs.data());
      else sums<kVariant>(shop, order, jobs[step], cost, costs.data());
      cost = *std::min_element(costs.begin(), costs.end());
      const unsigned bits = rtgo::fork(rtgo::fork(key, 2 * pass + 1), step);
      int place = 0, pick = rtgo::below(bits, std::count(costs.begin(), costs.end(), cost));
      while (costs[place] != cost || pick--) ++place;
      order.insert(order.begin() + place, jobs[step]);
    }
  }
  return cost;
}

// From one job's completion to the next one's. Job n is the start and the end.
void list_delays(Shop& shop) {
  const int n = shop.n;
  shop.delays.assign((n + 1) * (n + 1), 0);
  for (int from = 0; from <= n; ++from) {
    for (int to = 0; to < n; ++to) {
      int& delay = shop.delays[from * (n + 1) + to];
      for (int i = shop.m - 1, own = 0, other = 0; i >= 0; other += from < n ? shop.time(from)[i] : 0, --i)
        delay = std::max(delay, (own += shop.time(to)[i]) - other);
    }
  }
}

}  // namespace

// Improves `orders` [agents, n] and their `costs` in place.
extern "C" void improve(int variant, int n, int m, int agents, const int* times, const int* due, const int* setups,
                        const unsigned* keys, int* orders, int* costs) {
  const std::vector<int> cells(n * m);
  Shop shop{n, m, times, due, setups, cells, cells, cells, cells, {}};
  if (variant == kNoWait) list_delays(shop);
  const decltype(&search<kFlowTime>) searches[] = {search<kFlowTime>, search<kTardiness>, search<kSetups>,
                                                   search<kNoWait>, search<kBlocking>};
  for (int agent = 0; agent < agents; ++agent) {
    Order order(orders + agent * n, orders + (agent + 1) * n);
    costs[agent] = searches[variant](shop, keys[agent], order, costs[agent]);
    std::copy(order.begin(), order.end(), orders + agent * n);
  }
}
