"""A seeded generator of JAX functions, made of what people write in a cost or a search.

Indices are often out of range, and old arrays are read after they were updated. Floats are small multiples
of a quarter, so that no order of summation rounds them.
"""

import random

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

LONG, SHORT = 19, 4
SHAPES = [(), (), (LONG,), (LONG,), (SHORT,), (LONG, SHORT), (SHORT, LONG)]


def arguments(seed, agents=3):
    """The shared arrays, and the agents' rows."""
    rng = np.random.default_rng(seed)
    shared = (
        rng.integers(-9, 30, (LONG, SHORT), dtype=np.int32),
        rng.integers(0, 2**32, LONG, dtype=np.uint32),
    )
    orders = np.argsort(rng.random((agents, LONG))).astype(np.int32)
    return shared, (orders, *rng.integers(-3, LONG + 3, (2, agents), dtype=np.int32))


def program(seed, steps=12):
    """A function of `arguments`. It uses 64 bits too if they are on."""

    def function(shared, row):
        maker = _Maker(random.Random(seed), [*shared, *row, jnp.clip(row[0], 0, LONG - 1)], depth=0)
        return maker.run(steps)[-steps // 2 :]

    return function


class _Maker:
    def __init__(self, rng, pool, depth):
        self.rng, self.pool, self.depth = rng, list(pool), depth
        self.integers = (
            ["int32"] * 4 + ["uint32", "int8", "uint16"] + ["int64", "uint64"] * jax.enable_x64.value
        )
        self.floats = ["float32"] + ["float64"] * jax.enable_x64.value

    def run(self, steps):
        kinds = [self.arithmetic, self.update, self.update, self.masked, self.look_up, self.rearrange]
        kinds += [self.along_axis, self.in_floats, self.draw] + [self.branch, self.loop] * (self.depth < 2)
        for _ in range(steps):
            self.pool += jax.tree.leaves(self.rng.choice(kinds)())
        return self.pool

    def one_of(self, *choices):
        return self.rng.choice(choices)()

    def recent(self, pool):
        return pool[-1 - min(int(self.rng.expovariate(0.3)), self.rng.randrange(len(pool)))]

    def array(self):
        return self.recent([x for x in self.pool if x.ndim])

    def like(self, shape, dtype=None):
        fitting = [x for x in self.pool if x.shape == shape]
        x = self.recent(fitting) if fitting else jnp.resize(self.array(), shape)
        return x.astype(dtype or x.dtype)

    def index(self, shape=(), length=LONG):
        x = self.like(shape, "int32")
        step = self.rng.randint(-2, 2)
        return self.one_of(lambda: x, lambda: x % length + step, lambda: jnp.clip(x, step, length - 1 + step))

    def compare(self, a, b):
        return self.rng.choice([lax.lt, lax.le, lax.gt, lax.ge, lax.eq, lax.ne])(*jnp.broadcast_arrays(a, b))

    def flag(self):
        return self.compare(
            self.index(), self.one_of(self.index, lambda: jnp.int32(self.rng.randrange(LONG)))
        )

    def arithmetic(self):
        shape, dtype = self.rng.choice(SHAPES), self.rng.choice(self.integers)
        a = self.one_of(lambda: self.like(shape, dtype), lambda: self.index(shape).astype(dtype))
        literal = np.array(self.rng.choice([0, 1, 2, 7, 31, 32, -1, -5, 2**31 - 1, 2**31])).astype(dtype)
        b = self.one_of(lambda: self.like(shape, dtype), lambda: jnp.full(shape, literal))
        binary = [lax.add, lax.sub, lax.mul, lax.div, lax.rem, lax.max, lax.min, jnp.mod, jnp.floor_divide]
        binary += [lax.bitwise_and, lax.bitwise_or, lax.bitwise_xor, lax.shift_left, lax.shift_right_logical]
        binary += [lax.shift_right_arithmetic, lambda a, b: jnp.where(self.compare(a, b), a + 1, b)]
        unary = [jnp.abs, jnp.sign, jnp.invert, jnp.negative, lax.clz, lax.population_count, lambda x: x**3]
        result = self.rng.choice(binary)(*self.rng.sample([a, b], 2))
        return self.one_of(lambda: result, lambda: self.rng.choice(unary)(result))

    def update(self, x=None):
        x = self.array() if x is None else x
        places = self.index(self.rng.choice([(), (), (SHORT,), (LONG,)]), len(x))
        values = self.one_of(lambda: self.like(places.shape + x.shape[1:], x.dtype), lambda: x[places + 1])
        how = self.rng.choice(["add", "min", "max", "multiply"] + ["set"] * 6 * (places.ndim == 0))
        part = self.like(tuple(min(n, SHORT) for n in x.shape), x.dtype)
        return self.one_of(
            lambda: getattr(x.at[places], how)(values, mode=self.rng.choice(["drop", "clip"])),
            lambda: getattr(x.at[places], how)(values),
            lambda: lax.dynamic_update_slice(x, part, [self.index() for _ in x.shape]),
        )

    def masked(self, x=None):
        x = self.array() if x is None else x
        places = [lax.broadcasted_iota("int32", x.shape, axis) for axis in range(x.ndim)]

        def mask():
            limit = self.one_of(self.index, lambda: places[0], lambda: jnp.int32(self.rng.randrange(LONG)))
            return self.compare(self.rng.choice(places) + self.rng.randint(-1, 1), limit)

        marked = self.one_of(mask, self.flag, lambda: mask() & mask(), lambda: mask() | ~mask())
        new = self.one_of(
            lambda: self.like(x.shape, x.dtype), lambda: x + x[0, None], lambda: jnp.roll(x, 1, 0)
        )
        summed = jnp.where(marked, new, 0).sum(dtype=x.dtype)
        return self.one_of(lambda: jnp.where(marked, new, x), lambda: jnp.where(marked, x, x + summed))

    def look_up(self):
        x = self.array()
        places = self.index(self.rng.choice([(), (SHORT,), (LONG,)]), len(x))
        sizes = [min(n, SHORT) for n in x.shape]
        return self.one_of(
            lambda: x[places],
            lambda: x[..., places],
            lambda: x[(places,) * x.ndim],
            lambda: x.at[places].get(mode="fill", fill_value=7),
            lambda: jnp.take_along_axis(x, self.index(x.shape), self.rng.randrange(x.ndim)),
            lambda: lax.dynamic_slice(x, [self.index() for _ in x.shape], sizes),
            lambda: jnp.asarray(np.arange(self.rng.choice([3, LONG]), dtype=np.int32) ** 2 % 23)[places],
        )

    def rearrange(self):
        x = self.array()
        padding = [(self.rng.randint(-1, 2), self.rng.randint(0, 2), self.rng.randint(0, 1))] * x.ndim
        return self.one_of(
            lambda: x.T,
            lambda: x[::-1],
            lambda: x.reshape(x.shape[::-1]),
            lambda: jnp.roll(x, self.one_of(self.index, lambda: -1), -1),
            lambda: jnp.concatenate([x, x + 1, x[:2]])[1::2][: len(x)],
            lambda: jnp.stack([self.like((), x.dtype) for _ in range(self.rng.choice([SHORT, 8]))]),
            lambda: lax.pad(x, self.like((), x.dtype), padding)[tuple(map(slice, x.shape))],
            lambda: lax.bitcast_convert_type(x, "uint8").reshape(*x.shape, -1)[..., -1],
        )

    def along_axis(self):
        x = self.array()
        axis, other = self.rng.randrange(x.ndim), self.like(x.shape)
        reductions = [jnp.sum, jnp.prod, jnp.max, jnp.min, jnp.argmin, jnp.argmax, jnp.cumsum, jnp.argsort]
        return self.one_of(
            lambda: self.rng.choice(reductions)(x, axis),
            lambda: self.rng.choice([jnp.any, jnp.all])(x > 3, axis).astype("int32"),
            lambda: self.rng.choice([lax.cummax, lax.cummin, lax.cumsum])(x, axis, reverse=True),
            lambda: lax.sort((x % 3, other, x), axis, num_keys=self.rng.randint(1, 2))[1:],
            lambda: lax.top_k(x, 2),
            lambda: x @ self.like((x.shape[-1], SHORT), x.dtype),
            lambda: jnp.searchsorted(jnp.sort(x.ravel()), self.like((SHORT,), x.dtype)),
            lambda: lax.reduce(x, np.array(0, x.dtype), lambda a, b: a + b + a * b, [axis]),
        )

    def in_floats(self):
        shape, dtype = self.array().shape, self.rng.choice(self.floats)
        a, b = (self.like(shape, "int8").astype(dtype) / 4 for _ in range(2))
        result = self.one_of(
            lambda: jnp.round(a * b - a) + jnp.floor(b) * jnp.sign(a),
            lambda: jnp.cumsum(jnp.maximum(a, -b), 0) + jnp.abs(a).min(),
            lambda: jnp.argsort(jnp.where(a > 3, jnp.nan, b), 0) + jnp.argmax(jnp.where(a > 9, jnp.nan, b)),
            lambda: a.T @ b,
            lambda: a * 2.0**30 / (b > 0),
        )
        return result.astype(self.rng.choice(self.integers))

    def draw(self):
        key = jax.random.fold_in(jax.random.key(self.like((), "int32")), 3)
        return self.one_of(
            lambda: jax.random.randint(key, (SHORT,), -2, LONG, "int32"),
            lambda: jax.random.permutation(key, LONG),
            lambda: (jax.random.uniform(jax.random.split(key)[1], (LONG,)) * 64).astype("int32"),
            *[self.arithmetic] * 6,  # since XLA takes long to compile a draw
        )

    def body(self):
        """A function that gives new values for those that it takes, and the same in each trace."""
        seed, pool = self.rng.random(), list(self.pool)

        def function(carried, *extra):
            inner = _Maker(random.Random(seed), [*pool, *extra, *carried], self.depth + 1)
            inner.run(inner.rng.randrange(4))
            return [inner.successor(x) for x in carried]

        return function

    def successor(self, x):
        choices = [lambda: x, lambda: x + 1, lambda: self.like(x.shape, x.dtype)]
        choices += [lambda: self.update(x), lambda: self.masked(x)] * (2 * bool(x.ndim))
        self.pool.append(self.one_of(*choices))
        return self.pool[-1]

    def carried(self):
        return [self.one_of(self.array, self.array, self.index) + 0 for _ in range(self.rng.randint(1, 3))]

    def branch(self):
        return self.one_of(
            lambda: lax.cond(self.flag(), self.body(), self.body(), self.carried()),
            lambda: lax.cond(self.flag(), self.body(), list, self.carried()),
            lambda: lax.switch(self.index(length=3), [self.body() for _ in range(3)], self.carried()),
        )

    def loop(self):
        body, start, backwards = self.body(), self.carried(), self.rng.random() < 0.5
        first, end = self.index() % LONG - 2, self.index() % LONG
        return self.one_of(
            lambda: lax.fori_loop(first, end, lambda i, carried: body(carried, i), start),
            lambda: lax.fori_loop(-1, SHORT, lambda i, carried: body(carried, jnp.int32(i)), start),
            lambda: lax.scan(
                lambda old, x: (body(old, x), old[0].max()), start, self.array(), reverse=backwards
            ),
        )
