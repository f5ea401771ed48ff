"""Figures for the notebook on verifying a solver."""

import matplotlib.pyplot as plt
import numpy as np

LEVELS = ["fixed-point", "local", "swap", "global"]


def levels(reports):
    """How many of the checker's problems each solver takes to each level."""
    ax = plt.figure(figsize=(7.5, 3.4), layout="constrained").subplots()
    width = 0.8 / len(reports)
    for i, (name, report) in enumerate(reports.items()):
        counts = [dict(report._counts)[level] for level in LEVELS]
        places = np.arange(len(LEVELS)) - 0.4 + (i + 0.5) * width
        ax.bar_label(ax.bar(places, counts, width, label=name), fontsize="small")
    ax.set_xticks(range(len(LEVELS)), LEVELS)
    ax.set(xlabel="level", ylabel=f"problems that reach it, of {len(report.cases)}", ymargin=0.1)
    ax.figure.legend(loc="outside right upper", title="solver")
