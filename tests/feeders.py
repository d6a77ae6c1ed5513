"""Generated coupled systems, and small OpenDSS feeders."""

import numpy as np
from grids import as_m_file, branch, bus, gen, tables
from hypothesis import strategies as st

KV, OHMS = 12.47, [(0.6, 1.2), (0.9, 0.8)]


@st.composite
def feeders(draw):
    """A radial feeder's tables, on a base of its own."""
    n, base = draw(st.integers(2, 5)), draw(st.sampled_from([1.0, 10.0, 100.0]))
    uniform = np.random.default_rng(draw(st.integers(0, 2**32))).uniform
    buses = [
        bus(i + 1, 1 if i else 3, uniform(0.2, 1), uniform(0, 0.4), bs=uniform(0, 0.1))
        for i in range(n)
    ]
    lines = [
        branch(
            draw(st.integers(1, i)),
            i + 1,
            uniform(0.1, 0.3) * base / 100,
            uniform(0.3, 0.6) * base / 100,
        )
        for i in range(1, n)
    ]
    return tables(buses, [gen(1)], lines) | {"baseMVA": np.array([[base]])}


def system_of(folder, transmission, attached, **keys):
    """Write the case files, and return a system's contents."""
    (folder / "grid.m").write_text(as_m_file(transmission))
    listed = []
    for i, (feeder, at) in enumerate(attached):
        (folder / f"feeder{i}.m").write_text(as_m_file(feeder))
        listed.append({"case": str(folder / f"feeder{i}.m"), "buses": [at], **keys})
    return {"transmission": str(folder / "grid.m"), "feeder": listed}


def spliced(transmission, attached):
    """The same system as one MATPOWER case, put together without securepf."""
    whole = {key: matrix.copy() for key, matrix in transmission.items()}
    for i, (feeder, at) in enumerate(attached, start=1):
        buses, lines = feeder["bus"].copy(), feeder["branch"].copy()
        buses[:, 0] += 1000 * i
        buses[:, 1], buses[:, 8] = 1, whole["bus"][0, 8]
        lines[:, :2] += 1000 * i
        lines[:, 2:4] *= 100 / feeder["baseMVA"].item()
        whole["bus"] = np.vstack([whole["bus"], buses])
        whole["branch"] = np.vstack([whole["branch"], lines, branch(at, 1000 * i + 1, 0.002, 0.01)])
    return whole


def dss(loads):
    lines = [
        f"new line.l{i} bus1={one} bus2={other} r1={r} x1={x} r0={3 * r} x0={3 * x} c1=0 c0=0"
        for i, ((r, x), one, other) in enumerate(zip(OHMS, ("sourcebus", "b"), "bc", strict=True))
    ]
    loads = [f"new load.d{i} {load} model=1 vminpu=0.7 vmaxpu=1.3" for i, load in enumerate(loads)]
    return "\n".join(["clear", f"new circuit.f basekv={KV}", *lines, *loads, ""])


BALANCED = dss([f"bus1=b kv={KV} kw=900 kvar=300", f"bus1=c kv={KV} kw=1500 kvar=600"])
UNBALANCED = dss([f"bus1=b kv={KV} kw=900 kvar=300", "bus1=c.2 phases=1 kv=7.2 kw=800 kvar=250"])
TWIN = tables(
    [bus(1, 3), bus(2, pd=0.9, qd=0.3), bus(3, pd=1.5, qd=0.6)],
    [gen(1)],
    [branch(i + 1, i + 2, r * 100 / KV**2, x * 100 / KV**2) for i, (r, x) in enumerate(OHMS)],
)
