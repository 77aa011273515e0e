"""The beam search in plain Python. A node is two lists, from which all else is worked out anew."""

import math

import reference
from reference import below, fork

FULL = 65535
LAWS = {
    "queue": (356, 61, 23, 17, -81, 96, 122, 205),
    "rows": (32, -76, -40, 88, -72, -59, 146, 205),
    "near": (379, 45, 23, 34, -17, 4, 89, 154),
    "far": (1107, 144, 233, -127, -64, 260, -106, 205),
    "turn": (-269, -23, -98, -1, -30, 35, -275, 102),
    "drift": (504, 79, -220, 97, 11, -90, 267, 154),
    "bound": (-710, -245, -628, 293, 192, -257, 234, 640),
    "depth": (531, 25, 58, 13, -87, 34, 8, 128),
}


def clip(value, low=0, high=FULL):
    return max(low, min(value, high))


def signed(value):
    return clip(value, -32767, 32767)


def logarithm(value):
    octave = int(math.log2(value))
    return 256 * (octave - 1) + 256 * value // 2**octave


def power(exponent):
    octave, part = divmod(exponent, 256)
    return (256 + part) * 2**octave // 256


def coarse(times):
    longest, span = max(map(max, times)), max(map(sum, times)) + max(map(sum, zip(*times, strict=True)))
    shift = next(shift for shift in range(64) if longest >> shift <= 511 and span >> shift <= 56000)
    return [[time >> shift for time in row] for row in times]


def ends(rows, jobs):
    done = [0] * len(rows[0])
    for job in jobs:
        for j, time in enumerate(rows[job]):
            done[j] = max(done[j], done[j - 1] if j else 0) + time
    return [min(end, FULL) for end in done]


class Level:
    """Scores children that grow at the front. For the other side, all is mirrored."""

    def __init__(self, rows, key, left, ceiling, leader):
        self.rows, self.left, self.ceiling = rows, left, ceiling
        n, m, columns = len(rows), len(rows[0]), list(zip(*rows, strict=True))
        deviation = sum(abs(time - sum(column) // n) for column in columns for time in column)
        sixteenths = 16 * deviation // (n * m) + 1
        self.unit = unit = min(32768 // sixteenths, 12288 // (sum(map(sum, rows)) // (n * m) + 1), 2048)
        self.draw_parameters(key, sixteenths * unit // 16 + 1)

        near, self.loads, far = self.profile(leader)
        shortfalls = [(max(self.loads) - load) * unit for load in self.loads]
        shortfalls = [each - each // (left + 1) for each in shortfalls]
        for exponent in range(2040, -1, -8):
            gap = self.queue // 4 * power(exponent + 2048) // 128
            pressures = [self.queue * 4096 // (gap + each) for each in shortfalls]
            if sum(each**2 // 4096 for each in pressures) > self.rows_share:
                break
        self.means = [min(load * unit // (left + 1), 32767) for load in self.loads]
        self.reliefs = [min(each**2 // 4096 + self.drift // (left + 1), 16383) for each in pressures]
        self.delays = [
            usual + self.turn + signed(mean - usual) * self.drift // 4096 + pressure * self.queue // 4096
            for usual, mean, pressure in zip(
                (sum(column) * unit // n for column in columns), self.means, pressures, strict=True
            )
        ]
        paths = self.paths(self.loads, far)
        self.onward = [
            2048 + clip(path - tail * unit, -self.far, self.far) * (2**28 // self.far) // 2**17
            for path, tail in zip(paths[1:], far, strict=True)
        ]
        self.longest = max(end * unit + path for end, path in zip(near, paths, strict=False))
        self.bound = max(map(sum, zip(near, self.loads, far, strict=True)))
        gain = min(sum(self.weights(near, paths)) // 1024 * self.depth // 512 + 1, 32767)
        worth = min(gain, 2**24 // (4096 + self.bound_parameter))
        self.estimate_weight = min(worth * 65536 // gain, FULL) if left else 0
        self.bound_weight = min(self.bound_parameter * worth // 256, FULL) if left else 32768

    def draw_parameters(self, key, spread):
        n, m = len(self.rows), len(self.rows[0])
        large = clip(logarithm(n) - 2048, 0, 448)
        k = min(logarithm(self.left + 1) - 1280, max(768 - large, 512))
        machines, jobs = clip(logarithm(m) - 1248, -512, 384), clip(logarithm(n) - 1680, -640, 384)
        parameters = {}
        for number, (name, (usual, *slopes)) in enumerate(LAWS.items()):
            bits = fork(key, 3 + number)
            terms = (
                k,
                machines,
                jobs,
                k * k // 1024,
                k * machines // 512,
                large,
                bits % 256 + bits // 256 % 256 - 255,
            )
            change = sum(slope * term for slope, term in zip(slopes, terms, strict=True)) // 256
            parameters[name] = power(clip(3072 + usual + change, 0, 5120))
        fine = {
            name: clip(parameter // 4 * (spread // 4) // 256, 16, FULL)
            for name, parameter in parameters.items()
        }
        self.near, self.far, turn, self.depth = (
            min(fine[x], 32767) for x in ("near", "far", "turn", "depth")
        )
        self.queue, self.rows_share, self.turn = fine["queue"], parameters["rows"], spread - turn
        self.drift, self.bound_parameter = min(parameters["drift"], 32767), min(parameters["bound"], FULL)
        self.margin = below(fork(key, 2), 6 * spread) * self.left // n

    def profile(self, node):
        front, back = node
        left = [row for job, row in enumerate(self.rows) if job not in front + back]
        tails = ends([row[::-1] for row in self.rows], back)[::-1]
        return ends(self.rows, front), [sum(column) for column in zip(*left, strict=True)], tails

    def paths(self, loads, far):
        """From each machine on, and last from beyond the shop."""
        paths = [-(2**29)]
        for j in reversed(range(len(far))):
            tail = far[j] * self.unit
            overlap = max(self.far - abs(tail - paths[0]), 0)
            longer = max(tail, paths[0]) + overlap * (2**28 // self.far) // 2**16 * overlap // 2**14
            more_work = signed((loads[j] - self.loads[j]) * self.unit) * self.reliefs[j] // 4096
            paths.insert(0, self.delays[j] + more_work + longer)
        return paths

    def weights(self, near, paths):
        excesses = [end * self.unit + path - self.longest for end, path in zip(near, paths, strict=False)]
        excesses = [clip(excess, -15 * self.near, self.near - 1) for excess in excesses]
        return [power(excess * (2**22 // self.near) // 2**14 + 3840) for excess in excesses]

    def fine(self, time):
        return clip(time, 0, FULL // self.unit) * self.unit

    def score(self, node, job):
        near, loads, far = self.profile(node)
        bounds = list(map(sum, zip(near, loads, far, strict=True)))
        times = [min(time * self.unit, 32767) for time in self.rows[job]]
        reliefs = [0]
        for j in reversed(range(len(times))):
            relief = (times[j] - self.means[j]) * self.reliefs[j] + reliefs[0] * self.onward[j]
            reliefs.insert(0, clip(relief // 4096, -131071, 131071))
        late = rise = estimate = 0
        for j, weight in enumerate(self.weights(near, self.paths(loads, far))):
            idle = max(late - self.fine(near[j] - near[j - 1]), 0)
            growth = clip(idle + clip(self.depth + times[j] - self.means[j] - reliefs[j]))
            estimate += growth * weight // 65536 * growth // 65536
            rise = max(rise, idle - self.fine(clip(max(bounds)) - clip(bounds[j])))
            late = clip(idle + times[j])
        room = (self.ceiling - max(bounds)) * self.unit - self.margin
        above_leader = signed((max(bounds) - self.bound) * self.unit) * self.bound_weight // 65536
        score = clip(16384 + above_leader + clip(-room) // 2) + max(rise - clip(room), 0) // 2
        score += clip(estimate) * self.estimate_weight // 65536 + rise * self.bound_weight // 65536
        return min(score, FULL - 1)


def beam(times, key, width, ceiling, order, first, count):
    """The schedule with one stretch put in a new order. `times` are coarse."""
    size, m = min(len(times), 2 * len(times[0])), len(times[0])
    run = 1 + below(fork(key, 1), size // 5 + 1) + (size // 16 if m > 20 else 0)
    leader = order[:first], order[first + count :][::-1]
    nodes = [leader]
    for number in range(count):
        way = -1 if (number // run + below(fork(key, 0), 2)) % 2 else 1
        level = Level([row[::way] for row in times], key, count - 1 - number, ceiling, leader[::way])
        children = [
            (level.score((near, far), job), ([*near, job], far)[::way])
            for near, far in (node[::way] for node in nodes)
            for job in order
            if job not in near + far
        ]
        best = sorted(range(len(children)), key=lambda child: children[child][0])[:width]
        nodes, leader = [children[child][1] for child in sorted(best)], children[best[0]][1]
    return leader[0] + leader[1][::-1]


def start(times, keys, scouts, beams, width, kept):
    times, n = coarse(times), len(times)

    def run(key, width, ceiling):
        order = beam(times, key, width, ceiling, list(range(n)), 0, n)
        return reference.makespan(times, order), key, order

    def ranked(found):
        return sorted(found, key=lambda each: each[0])

    narrow = ranked(run(fork(keys[0], scout), -(-width // 8), 2**19) for scout in range(scouts))
    wide = [run(key, width, narrow[0][0] - 1) for _, key, _ in narrow[:beams]]
    best = ranked(wide + narrow)[:kept]
    return [best[agent % len(best)][2] for agent in range(len(keys))]


def rebuild(times, key, child, base, social, width, chance):
    """What the tabu search then starts from. `key` is the local search's."""
    times, n, bits = coarse(times), len(times), [fork(fork(key, 3), number) for number in range(7)]
    if bits[0] >> 16 >= int(chance * 65536):
        return child
    count = n - below(bits[1], n - n // 10)
    first = (below(bits[2], n - count + 1) + below(bits[3], n - count + 2)) // 2
    front, rest = (base if below(each, 4) else social for each in bits[4:6])
    order = front[:first] + [job for job in rest if job not in front[:first]]
    ceiling = min(ends(times, parent)[-1] for parent in (base, social)) - 1
    return beam(times, bits[6], width, ceiling, order, first, count)
