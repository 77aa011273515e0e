"""The paper in plain Python: lists, big integers and whole evaluations. It shares no product code."""

import itertools


def fork(key, counter):
    x = (key + (counter + 1) * 0x9E3779B9) % 2**32
    x = (x ^ x >> 16) * 0x7FEB352D % 2**32
    x = (x ^ x >> 15) * 0x846CA68B % 2**32
    return x ^ x >> 16


def below(bits, bound):
    return bits * bound >> 32


def random_order(key, n):
    return sorted(range(n), key=lambda i: fork(key, i))


def makespan(times, order):
    done = [0] * len(times[0])
    for job in order:
        for j, time in enumerate(times[job]):
            done[j] = max(done[j], done[j - 1] if j else 0) + time
    return done[-1]


def qap_cost(flow, distance, p, linear=None):
    k = len(flow)
    quadratic = sum(flow[i][j] * distance[p[i]][p[j]] for i in range(k) for j in range(k))
    return quadratic + (sum(linear[i][p[i]] for i in range(k)) if linear is not None else 0)


def brute_force(cost, n, fixed=None, best=min):
    allowed = (
        p for p in itertools.permutations(range(n)) if all(p[i] == j for i, j in (fixed or {}).items())
    )
    return best(map(cost, allowed))


def swapped(x, i, j):
    y = list(x)
    y[i], y[j] = y[j], y[i]
    return y


def marked(policy, key, base, social):
    n = len(base)
    if policy == "U":
        return [fork(key, i) >= 2**31 for i in range(n)]
    differ = [i for i in range(n) if base[i] != social[i]]
    first, last = (differ[0], differ[-1]) if policy == "CA1P" and differ else (0, n - 1)
    low, high = 0, first + 1 + below(fork(key, 0), last - first)
    if policy == "2P":
        others = [cut for cut in range(1, n) if cut != high] or [2]
        low, high = sorted([high, others[below(fork(key, 2), len(others))]])
    return [(low <= i < high) != (fork(key, 1) >= 2**31) for i in range(n)]


def fill(child, source):
    unused = iter([value for value in source if value not in child])
    return [next(unused) if value is None else value for value in child]


def cross(policies, key, base, social):
    """Sections 3.3.1 to 3.3.3."""
    base_policy, social_policy, repair = policies
    n = len(base)
    kept = marked(base_policy, fork(key, 0), base, social)
    child = [base[i] if kept[i] else None for i in range(n)]
    if social_policy == "O":
        return fill(child, social)
    if social_policy == "P":
        child = [social[i] if child[i] is None and social[i] not in child else child[i] for i in range(n)]
    if repair != "PM":
        return fill(child, social if repair == "O" else random_order(fork(key, 1), n))
    for i in range(n):
        if child[i] is None:
            value = social[i]
            while kept[base.index(value)]:
                value = social[base.index(value)]
            child[i] = value
    return child


def combine(notation, cost, key, base, social):
    """Section 3.3.4: MP is the best of some trials of the operator inside it."""
    numbers = itertools.count()

    def apply(text):
        if not text.startswith("MP("):
            return cross(text.split("/"), fork(key, next(numbers)), base, social)
        return min((apply(text[3:-1]) for _ in range(max(1, round(len(base) / 20)))), key=cost)

    return apply(notation)


def insertion_search(cost, key, x):
    """Algorithm 2."""
    x, old = list(x), cost(x)
    for number in itertools.count():
        improved = False
        for step, job in enumerate(random_order(fork(key, 2 * number), len(x))):
            x.remove(job)
            options = [[*x[:i], job, *x[i:]] for i in range(len(x) + 1)]
            costs = [cost(option) for option in options]
            best = [option for option, value in zip(options, costs, strict=True) if value == min(costs)]
            x = best[below(fork(fork(key, 2 * number + 1), step), len(best))]
            if cost(x) < old:
                old, improved = cost(x), True
        if not improved:
            return x


def exchange_search(cost, key, x):
    """Algorithm 3, twice."""
    now = cost(x)
    for sweep in range(2):
        rows, columns = (random_order(fork(key, 2 * sweep + side), len(x)) for side in range(2))
        for i, j in itertools.product(rows, columns):
            if (new := cost(swapped(x, i, j))) < now:
                x, now = swapped(x, i, j), new
    return list(x)


def tabu_search(cost, key, x, steps, tenure):
    best, until = x, {}
    for step in range(steps):
        now, record, options = cost(x), cost(best), []
        for i, j in itertools.combinations(range(len(x)), 2):
            new = cost(swapped(x, i, j))
            tabu = until.get((i, x[j]), 0) > step and until.get((j, x[i]), 0) > step
            if new != now and (not tabu or new < record):
                options.append((new, i, j))
        if not options:
            break
        new, i, j = min(options)
        for facility, bits in ((i, fork(key, step) % 2**16), (j, fork(key, step) >> 16)):
            until[facility, x[facility]] = step + 2 + (((bits * bits >> 16) * bits >> 16) * tenure >> 16)
        x = swapped(x, i, j)
        best = x if new <= record else best
    return list(best)


def round_table(cost, n, notation, improve, agents, sessions, seed):
    """Algorithm 1. Returns each agent's last idea, and the best cost after each session."""

    def key(session, purpose):
        return fork(fork(seed % 2**32, session) ^ fork(seed >> 32, purpose), purpose)

    ideas = [random_order(fork(fork(fork(fork(key(-1, 1), h), 0), 0), 1), n) for h in range(agents)]
    history = []
    for session in range(sessions):
        seats, shared = random_order(key(session, 0), agents), list(ideas)
        for seat, h in enumerate(seats):
            own = fork(key(session, 1), h)
            child = combine(notation, cost, fork(own, 0), shared[h], shared[seats[seat - 1]])
            child = improve(cost, fork(own, 1), child)
            if cost(ideas[h]) >= cost(child):
                ideas[h] = child
        history.append(min(map(cost, ideas)))
    return ideas, history
