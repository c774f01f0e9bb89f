"""Draw the results of `stencils.py --json FILE`. Usage: chart.py FILE FIGURE.png"""

import json
import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

TOOLS = {"kinegen": "#0072B2", "devito": "#E69F00", "pystencils": "#009E73", "pde": "#999999"}
LABELS = {"devito": "Devito", "pde": "py-pde", "euler": "Euler", "rk4": "RK4", "leslie_gower": "Leslie-Gower"}
LABELS |= {"plankton": "Plankton", "keller_segel": "Keller-Segel"}
LABELS |= {"gray_scott": "Gray-Scott", "gray_scott_3d": "Gray-Scott in 3D"}

rows = [json.loads(line) for line in Path(sys.argv[1]).read_text().splitlines()]
figure = Figure(figsize=(9, 3.6), layout="constrained")
for ax, threads in zip(figure.subplots(1, 2, sharey=True, sharex=True), (1, 2), strict=True):
    work = [row for row in rows if row["threads"] == threads]
    for n, (tool, colour) in enumerate(TOOLS.items()):
        speeds = [row["kinegen"]["ns"] / row[tool]["ns"] if tool in row else np.nan for row in work]
        ax.barh(np.arange(len(work)) + 0.2 * n - 0.3, speeds, 0.2, color=colour, label=LABELS.get(tool, tool))
    ax.set_yticks(range(len(work)), [f"{LABELS[row['case']]}, {LABELS[row['method']]}" for row in work])
    ax.set(xlabel="speed, as a share of kinegen's", title=f"{threads} thread{'s' * (threads > 1)}")
    ax.spines[["top", "right"]].set_visible(False)
ax.invert_yaxis()
figure.legend(*ax.get_legend_handles_labels(), loc="outside right center", frameon=False)
figure.savefig(sys.argv[2], dpi=110)
