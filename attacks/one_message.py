"""A PQ bus's injection from one of its Partials and its voltage, with no knowledge of any line.

Read the columns of -D as complex numbers a = dS/dtheta and m = dS/dV. The computed power is
(V m - j a) / 2, and the mismatch f is what the injection exceeds that by.
"""

from securepf.plugin import Attack, Estimate, Seen, View, prior


def invert(view: View) -> Estimate:
    n, found, noise = len(view.buses), {}, []
    voltages: dict[tuple[str, str], Seen] = {}  # the last on a link is behind its next f and D
    pairs, due = {}, dict[tuple[str, str], int]()
    for message in view.transcript():
        link = message.sender, message.receiver
        if message.seq != due.get(link):  # one is missing, and it may have been a voltage
            voltages.pop(link, None)
        due[link] = message.seq + 1
        if message.kind == "Voltage":
            voltages[link] = message
        elif message.kind == "Partials" and link in voltages:
            pairs[message.sender] = voltages[link], message
    for sender, (voltage, partials) in pairs.items():
        f, d = partials.fields["f"], partials.fields["d"]
        if len(f) == 2:
            vm = abs(complex(voltage.fields["re"], voltage.fields["im"]))
            a, m = -complex(d[0], d[2]), -complex(d[1], d[3])
            s = complex(*f) + (vm * m - 1j * a) / 2
            (i,) = view.positions_of(sender)
            found[i], found[n + i] = s.real, s.imag
            noise += [max(view.resolution, view.blur * (1 + abs(m) / 2))] * 2
    return prior(view).measured(list(found), list(found.values()), noise)


ONE_MESSAGE = Attack(
    name="one-message",
    summary="Recovers P and Q of a PQ bus from one mismatch and its derivatives.",
    run=invert,
    protocols=("pa",),
)
