"""What the notebooks' prose claims, held against their own variables.

Each check runs in its notebook's kernel, after the last cell, and its parameters are that notebook's variables. It
quotes the prose word for word. A number between « and » must be what the value beside it rounds to.
"""

import ast
import inspect
import re
from decimal import Decimal

import numpy as np

import ulamlab as ul
from ulamlab import paper

CHECKS = {}


def of(notebook):
    return lambda function: CHECKS.setdefault(notebook, function)


def rounds_to(value, quoted):
    """The zeros that end a number above 999 are not digits: 2500 stands for 2450 to 2550."""
    number = Decimal(quoted.replace("−", "-").removesuffix("%"))
    last = (number.normalize() if abs(number) > 999 else number).as_tuple().exponent
    return abs(value * (100 if quoted.endswith("%") else 1) - float(number)) <= 10.0**last / 2


def says(text, *values):
    """What is wrong with the numbers in this text, or None."""
    values = [float(value) for value in values]
    pairs = zip(values, re.findall("«(.*?)»", text), strict=True)
    return None if all(rounds_to(*pair) for pair in pairs) else f"{text}: it is {values}"


def holds(text, truth):
    return None if np.all(truth) else f"{text}: it is not so"


def quotes(notebook):
    """The texts of a notebook's check, without running it."""
    calls = [node for node in ast.walk(ast.parse(inspect.getsource(CHECKS[notebook]))) if isinstance(node, ast.Call)]
    return [re.sub("[«»]", "", call.args[0].value) for call in calls if ast.unparse(call.func) in ("says", "holds")]


def check(notebook, variables):
    function = CHECKS[notebook]
    faults = [fault for fault in function(*map(variables.__getitem__, inspect.signature(function).parameters)) if fault]
    assert not faults, "\n".join(faults)


def at(decay, t):
    return np.exp(np.interp(np.log(t), np.log(decay.t[1:]), np.log(np.maximum(decay.P[1:], 1e-300))))


def ratio(decay, other, t_min, t_max):
    t = np.geomspace(t_min, t_max, 50)
    return at(decay, t) / at(other, t)


def mean_y(field):
    return float((abs(field) * field.y).sum() / abs(field).sum())


def rises(values):
    return np.diff(values) > 0


@of("01_evolution")
def evolution(S, decay):
    densities = [ul.evolve(S, t) for t in (10, 100, 400, 1000, 10_000, 20_000)]
    yield holds("What survives climbs away from the hole", rises([mean_y(one) for one in densities[:-1]]))
    yield holds("it keeps its shape and only fades", abs(densities[-1] - densities[-2]).sum() < 0.01)
    broken = ul.evolve(ul.ulam_matrix(ul.StandardMap(1.1), M=100).absorb(), 400)
    above = {"x": slice(0, 0.4), "y": slice(0.4, 0.5)}
    yield holds("all beyond the golden curve", densities[-1].sel(above).isnull())
    yield holds("the density leaks through where it was", broken.sel(above).sum() > 0.05)
    coarse = ul.ulam_survival(ul.ulam_matrix(S.map, M=100).absorb(), 1e4)
    yield holds("The last, exponential fall of $P(t)$ comes earlier", coarse.P[-1] < decay.P[-1] / 100)
    yield says("After 400 kicks «9%» is left", densities[2].P)
    yield says("From $t = 30$ to $1000$, $P(t)$ falls as $t^{«-0.7»}$", -decay.fit(30, 1000).beta)


@of("02_spectrum")
def spectrum(modes, expansion, decay, law):
    real = [label for label, value in zip(modes.labels, modes.eigenvalues, strict=True) if np.angle(value) == 0]
    yield holds("The modes on the positive real axis are mostly *diffusive*", real.count("diffusive") > len(real) / 2)
    fifth, quarter, third = (abs(expansion.mu[modes.find(label)]) for label in ("1/5", "1/4", "1/3"))
    yield says("The chain 1/5 lies beside the start, and its slowest mode has «0.15»", fifth)
    yield says(r"1/4 has $«4»\cdot 10^{-4}$, and that of 1/3 only $«4»\cdot 10^{-9}$", quarter * 1e4, third * 1e9)
    off = {N_m: abs(expansion.survival(decay.t, N_m=N_m) / decay.P - 1) for N_m in (1, 51)}
    yield holds("All 51 give $P(t)$ within 1% from $t = 100$ on", off[51][decay.t >= 100] < 0.01)
    yield holds("the slowest alone does so from $t = 3000$", off[1][decay.t >= 3000] < 0.01)
    yield says("falls about as $M^{«-1.4»}$", law.exponent)
    finer = paper.scorecard().set_index("quantity").loc["standard: gamma(M) of mode 0, exponent", "ours"]
    yield holds("On finer ones it falls more slowly", law.exponent < finer < 0)


@of("03_recurrences")
def recurrences(chirikov, decay, direct, fit, survivors):
    coarse, fine = (ul.ulam_survival(ul.ulam_matrix(chirikov, M).absorb(), 2e4) for M in (200, 400))
    early = ratio(coarse, decay, 1, 5000)
    yield holds("within a factor of 3 of the orbits for 5000 steps", abs(np.log(early)) < np.log(3))
    yield holds("above them from $t = 100$ to $3000$", ratio(coarse, decay, 100, 3000) > 1)
    yield holds("and then falls away", coarse.P[-1] < at(decay, 2e4) / 100)
    yield holds("Raise **M** to delay that", fine.P[-1] > 100 * coarse.P[-1])
    apart = ratio(decay, direct, 100, 1e5)
    yield holds("They have the same shape", apart.max() < 1.5 * apart.min())
    yield says("about «12» times lower, because «92%» of them", np.median(apart), 1 - at(direct, 10))
    yield says(r"gives $\beta = «1.3»$", fit.beta)
    yield says("alone gives «0.8», and the second «1.8»", decay.fit(1e4, 1e5).beta, decay.fit(1e5, 1e6).beta)
    rim = survivors.y.where(survivors > 0).max("y")
    yield holds("lie densest along the upper rim", (rim - survivors.idxmax("y")).median() < 0.02)
    fits = [paper.ensemble.choices(paper.Data()[f"{name}-ensemble"]) for name in ("standard", "separatrix")]
    fixed, halved = (
        np.array([(one[choice].beta, one[choice].error) for one in fits])
        for choice in ("as fixed beforehand", "half the orbits")
    )
    yield says(r"$\beta = «1.58» \pm «0.01»$ for the standard map and $«1.54» \pm «0.02»$", *np.ravel(fixed))
    yield holds("Both are within two errors of 1.57", abs(fixed[:, 0] - 1.57) < 2 * fixed[:, 1])
    yield holds("moves them by under 0.03", abs(halved - fixed)[:, 0] < 0.03)


@of("04_your_own_map")
def your_own_map(stirred, counted, modes, decay, by_cells, henon, slowest, rates):
    yield says("«40%» of the density above has leaked into them", stirred.where(counted.isnull()).sum())
    yield holds("the two slowest eigenvalues are nearly equal", modes.gamma[1] < 1.05 * modes.gamma[0])
    yield holds("one mode lies above the band, and this one below", mean_y(modes.right(0)) > 0 > mean_y(modes.right(1)))
    yield holds("agree for the first 100 steps", abs(ratio(by_cells, decay, 1, 100) - 1) < 0.1)
    yield holds("the Ulam curve ends in an exponential", at(by_cells, 3000) < at(decay, 3000) / 1000)
    yield says(r"a power law, with $\beta$ near «2»", decay.fit(1e3, 1e6).beta)
    leaking = ul.mean_exit_time(ul.classical_ulam_matrix(henon, M=100, n_c=200))
    yield holds("let even the island leak", np.isfinite(leaking))
    left, right = slowest.sel(x=slice(0, 0.9)), slowest.sel(x=slice(1.1, 2))
    yield holds("an exchange between the two gyres", np.outer(left, right) < 0)
    yield says("Both grids settle near «0.03»", rates[16][-1])
    yield says("Both grids settle near «0.03»", rates[32][-1])
    yield says("«5» times too high on the coarse grid, and «3» times", *(rates[M][0] / rates[M][-1] for M in (16, 32)))


@of("05_the_paper")
def the_paper(law, modes):
    scores = paper.scorecard().set_index("quantity")
    ours = scores["ours"]
    yield holds(r"with $\nu < 1$", ours.filter(like="nu at").to_numpy() < 1)
    closed = paper.figure(3).panels[1].layers[0].y
    yield holds(
        "The first five rates grow about as $j^2$", abs(np.polyfit(*np.log([range(1, 6), closed[1:6]]), 1)[0] - 2) < 0.2
    )
    standard, separatrix = (
        ours[f"{name}, open: j / N_d against gamma, exponent"] for name in ("standard", "separatrix")
    )
    yield says("The figure finds it near «1.5»", standard)
    yield says("the next cell gives about «1.7»", law.exponent)
    yield holds("That mode needs a fine grid", "2/7" not in modes.labels)
    spreads = [
        np.ptp(np.log([one.y[-1] for one in panel.layers if hasattr(one, "y")])) for panel in paper.figure(7).panels
    ]
    yield holds("they fan out, the sooner the fewer orbits are kept", spreads[0] > spreads[1])
    yield holds("nearly the same exponent for its density of modes", abs(separatrix / standard - 1) < 0.02)
    betas = scores.loc[[f"{name}: beta, against the paper's N_f = 1000" for name in ("separatrix", "standard")]]
    yield holds("The paper finds its $P(t)$ a little steeper", np.diff(betas["paper"]) < 0)
    yield says("«1.65» here and «1.66» in Fig. 8", *betas["ours"])
    yield holds("agree within their errors", np.ptp(betas["ours"].to_numpy()) < np.hypot(*betas["our_error"]))
    small = [(panel.layers[0].y < 1e-4).mean() for panel in paper.figure(15).panels]
    yield says("under $10^{-4}$ in «69%» of those on the left, and in «78%» on the right", *small)
    for panel in paper.figure(16).panels:
        iterated, summed, single = panel.layers[:3]
        yield holds("within a tenth, but its first 200 steps", abs(summed.y / iterated.y - 1)[iterated.x > 200] < 0.1)
        yield holds("at the end one is enough", abs(single.y[-1] / iterated.y[-1] - 1) < 0.01)


@of("06_why_orbits_stick")
def why_orbits_stick(chirikov, chain, K, residues, critical, flux, at_saddles, traps, decay):
    def share(trap, t):
        return traps["share"].sel(trap=trap).sel(t=t, method="nearest")

    def slopes(t_min, t_max):
        return decay.local_slope[(decay.t >= t_min) & (decay.t <= t_max)]

    yield holds("half are gone within 100 steps. Yet a few stay for a billion", 0.5 > at(decay, 100) > decay.P[-1] > 0)
    met = np.mean([np.interp(critical, K, row) for row in residues])
    yield says("near $K = «0.97»$ and a residue of «0.25»", critical, met)
    left, right = np.transpose(residues)[[0, -1]]
    yield holds("shrink as the chains get longer, and to the right they grow", [~rises(left), rises(right)])
    ratios = flux[:-1] / flux[1:]
    yield says("by the same factor, about «4.3»", ratios[-2:].mean())
    yield holds("The ratios swing round that value", np.diff(ratios)[:-1] * np.diff(ratios)[1:] < 0)
    yield says("from «2500» steps on the chain 1/4", at_saddles["1/4"])
    yield says("to «4500» on 2/7 and «6400» round", at_saddles["2/7"], at_saddles["1/3"])
    yield says("up to 8/21 it gains only «9%» more", at_saddles["8/21"] / at_saddles["1/3"] - 1)
    lowest = slopes(3e3, 1e9).min()
    yield says(r"Near $«2.5»\cdot 10^4$ the slope is only «0.6»", decay.t[decay.local_slope == lowest][0] / 1e4, lowest)
    yield holds("What lay on the chain 1/4 has gone", share("1/4", 3e4) < share("1/4", 3e3) / 10)
    yield says("«87%» wander", share("wandering", 3e4))
    yield says(r"to $2\cdot 10^6$ those wanderers drain, and the slope is near «2.0»", slopes(2e5, 2e6).mean())
    yield says("its first turn, with up to «14%»", traps["share"].sel(trap="1/3", t=slice(0, 1e7)).max())
    yield says(r"Near $6\cdot 10^6$ the chain 3/8 holds «28%»", share("3/8", 6e6))
    yield says("the slope peaks at «2.56»", slopes(3e3, 1e9).max())
    yield says("hold «41%» at $10^7$, and only «4%» at $10^8$", *(share("invariant curve", t) for t in (1e7, 1e8)))
    yield says("7/19 takes over, with «49%» at $10^8$", share("7/19", 1e8))
    yield says("the slope drops to «1.1»", slopes(1e7, 1e9).min())
    yield says(r"8/21, with «69%» at $6\cdot 10^8$, and 1/3 returns, with «32%»", share("8/21", 6e8), share("1/3", 1e9))
    yield holds("hardly at all from the golden curve", share("invariant curve", traps.t[traps.t >= 1e8]) < 0.05)
    yield says("Its flux is «10» times as large", ul.resonance(chirikov, "1/3").flux / chain.flux)


@of("07_through_the_golden_barrier")
def golden_barrier(excess, fluxes, growth, times, system, chance):
    def exponent(values, points):
        return np.polyfit(np.log(excess[points]), np.log(values[points]), 1)[0]

    def at_saddles(label):
        saddles = ul.resonance(system, label).hyperbolic.points % 1
        return np.mean([chance.sel(x=x, y=y, method="nearest") for x, y in saddles if y < 0.5])

    yield says("The exponent comes out at «2.89»", growth.exponent)
    yield says("between the last two the slope is only «2.6»", exponent(fluxes["flux"], slice(-2, None)))
    yield says("the first three give an exponent of «−3.1»", exponent(times["orbits"], slice(3)))
    yield says("all eight give «−3.4»", exponent(times["orbits"], slice(8)))
    yield says("even $M = 400$ is «83» times too quick", times["orbits"][0] / times["M = 400"][0])
    yield holds("a finer grid only puts that off", times["M = 100"] < times["M = 400"])
    yield holds("the more the matrix's own leak hides the law", rises((times["M = 400"] / times["orbits"])[:-1]))
    yield says("«0.1» at the saddles of the chain 1/4, «0.4» at those of 1/3", at_saddles("1/4"), at_saddles("1/3"))
    yield says("«0.9» at those of 2/5", at_saddles("2/5"))


@of("08_flows")
def flows(S, modes, patch, decay, exits, closer):
    mode = abs(modes.right(0))
    yield holds("The mode lies round the upper island", mode.sel(y=slice(0.5, None)).sum() > 0.7 * mode.sum())
    by_cells = ul.ulam_survival(S, t_max=3e4, start=patch)
    yield holds("the matrix loses too much", ratio(by_cells, decay, 10, 3000) < 1)
    yield says("after 30,000 periods about «5» in a thousand", 1000 * decay.P[-1])
    yield holds(
        "Stars from its middle go straight out at the top", exits.sel(x=slice(-0.1, 0.1), y=slice(-0.1, 0.1)) == 2
    )
    inside = exits.x**2 + exits.y**2 < 2 * 0.2
    yield holds("The disc holds all the states of this energy", exits.where(~inside).isnull())
    yield holds("The white specks", 0 < (exits.isnull() & inside).sum() < inside.sum() / 100)
    yield holds("bands of all three colours", [(closer == way).mean() > 0.1 for way in range(3)])


@of("09_noise")
def noise(decays, clean, survivors, late_rate, rates, noisy, matching, matrices, twins, patch, late, missing):
    for decay in decays.values():
        gain = ratio(decay, clean, 10, min(decay.t[-1], clean.t[-1]))
        yield holds("then stays *above* it, and at last plunges through it", gain.max() > 2 and gain[-1] < 1)
    betas = [decay.fit(0.002 / sigma**2, 0.02 / sigma**2).beta for sigma, decay in decays.items()]
    yield says("with «0.52» and «0.55». The weaker ones are steeper, up to «0.81»", *betas[:2], max(betas))
    peak = survivors[survivors.argmax(...)]
    yield holds(
        "densest in the islands of period 2 at the top", peak.y > 0.45 and abs(np.sin(2 * np.pi * peak.x)) < 0.5
    )
    yield holds("The main island is nearly empty", survivors.sel(x=slice(0.3, 0.7), y=slice(0, 0.15)).sum() < 0.001)
    yield says("grows from «41» to «180»", *(late_rate(decays[sigma])[0] / sigma**2 for sigma in (1e-2, 3e-4)))
    yield says("does, to «10%» or better", abs(rates["classical"] / noisy - 1).max())
    faster = rates["trajectories"] / noisy
    yield says("decays «3.7» to «5.5» times as fast", faster.min(), faster.max())
    yield says(r"would need $σ \approx «1»/M$", matching["trajectories"].mean())
    yield holds("a factor that drifts as $M$ grows", rises(matching["trajectories"]))
    by_cells = {kind: ul.ulam_survival(matrices[kind][200], 5e4, start=patch) for kind in matrices}
    for decay in by_cells.values():
        yield holds("For 300 steps both matrices follow", abs(ratio(decay, twins[200], 30, 300) - 1) < 0.1)
    yield holds("stays close to the end", abs(np.log2(ratio(by_cells["classical"], twins[200], 10, 4e4))) < 1)
    yield says("«65%» of the late survivors", late.where(missing).sum() / late.sum())


@of("10_where_are_the_barriers")
def barriers(sets, chains, fluxes, halves, modes, fit):
    def distance_from_border(chain):
        """The largest distance in y from a point of the chain to a border between two sets."""
        columns = [sets["label"].sel(x=x % 1, method="nearest").dropna("y") for x in chain.hyperbolic.x]
        borders = [column["y"].values[1:][np.diff(column) != 0] for column in columns]
        return max(abs(ys - y).min() for ys, y in zip(borders, chain.hyperbolic.y, strict=True))

    lower, upper = (
        fluxes[f"{name} border"] / chain.flux for name, chain in zip(("lower", "upper"), chains, strict=True)
    )
    yield holds("The chain 3/10 lies on the upper border", distance_from_border(chains[1]) < 0.01)
    yield holds("The chain 1/6 lies near the lower one", distance_from_border(chains[0]) < 0.03)
    yield holds("On a coarse grid the borders leak far more than the chains do", min(lower[0], upper[0]) > 5)
    yield holds("the lower border lets through about as much as the chain 1/6", abs(lower.sel(M=400) - 1) < 0.2)
    yield holds("the upper one still over five times as much as the chain 3/10", upper.sel(M=400) > 5)
    yield holds("Neither has levelled off", [one[-1] < 0.9 * one[-2] for one in (lower, upper)])
    yield holds("Each half keeps", abs(halves["measure"] - 0.5) < 0.03)
    floor = halves["label"].isel(y=0)
    yield holds("follows that ridge up from the floor", abs(floor["x"].values[1:][np.diff(floor) != 0] - 1.08) < 0.15)
    yield says("Each half keeps «99%» of its water", np.diag(halves["transitions"]).mean())
    yield says("Both give «0.30»", modes.escape_rate)
    yield says("Both give «0.30»", fit.rate)
