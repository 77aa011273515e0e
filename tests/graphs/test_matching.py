"""`match_graphs`, its picture and its command."""

import itertools
import json

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import sparse

import rtgo_jax as rtgo
from rtgo_jax.cli.main import main

QUICK = {"start": rtgo.qap.Relaxation(6, 6), "sessions": 0}


def renamed(graph, seed=0):
    """A copy whose nodes have other names and another order."""
    copy, nodes = graph.__class__(), list(graph)
    copy.add_nodes_from(f"n{nodes[i]}" for i in np.random.default_rng(seed).permutation(len(nodes)))
    copy.add_edges_from((f"n{u}", f"n{v}", data) for u, v, data in graph.edges(data=True))
    return copy


def met(first, second, labels):
    return sum(u in labels and v in labels and second.has_edge(labels[u], labels[v]) for u, v in first.edges)


def test_the_default_matches_a_noisy_network():
    first = nx.powerlaw_cluster_graph(200, 3, 0.3, seed=1)
    second = renamed(first)
    second.remove_edges_from(list(second.edges)[::8])
    second.add_edges_from([("n0", "n199"), ("n150", "n160"), ("n120", "n170")])
    result = rtgo.match_graphs(first, second, effort=0.3)
    assert (result.start, result.local_search) == ("relaxation", "annealing")
    assert result.edges_matched == met(first, second, result.labels)
    assert result.edges_matched >= met(first, second, {node: f"n{node}" for node in first})
    assert result.edges == (first.number_of_edges(), second.number_of_edges())


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("sizes", [(6, 4), (4, 6)])
def test_unequal_graphs_with_loops_reach_the_brute_force_optimum(directed, sizes):
    first, second = (nx.gnp_random_graph(n, 0.5, n, directed) for n in sizes)
    for graph in (first, second):
        graph.add_edges_from((node, node) for node in list(graph))
    result = rtgo.match_graphs(first, second, effort=0.01)
    every = (dict(enumerate(order)) for order in itertools.permutations(range(6)))
    assert (
        result.edges_matched
        == met(first, second, result.labels)
        == max(met(first, second, each) for each in every)
    )
    assert len(result.labels) == len(set(result.labels.values()) & set(second)) == 4
    assert result.directed == directed


def test_a_loop_counts_like_any_edge():
    """Three loops can meet, or else two other edges."""
    loops = [(0, 0), (1, 1), (2, 2)]
    first, second = nx.Graph([*loops, (3, 4), (4, 5)]), nx.Graph([*loops, (0, 1), (1, 2)])
    result = rtgo.match_graphs(first, second, effort=0.01)
    assert (result.edges_matched, result.cost) == (3, 2 * 3)


@pytest.mark.parametrize("unit", [1, 0.1, np.pi])
def test_a_copy_with_loops_is_known_to_be_optimal(unit):
    graph = nx.karate_club_graph()
    graph.add_weighted_edges_from([(0, 0, 2), (5, 5, 7)])
    weights = unit * nx.to_numpy_array(graph)
    result = rtgo.match_graphs(weights, weights[::-1, ::-1], **QUICK)
    assert (result.edges_matched, result.optimal) == (80, True)
    assert result.cost == pytest.approx(2 * (np.triu(weights) ** 2).sum())


@pytest.mark.parametrize("form", [np.asarray, np.ndarray.tolist, sparse.csr_array, sparse.coo_matrix])
def test_matrices_give_what_graphs_give(form):
    graph = nx.karate_club_graph()
    other = nx.convert_node_labels_to_integers(renamed(graph))
    result = rtgo.match_graphs(*(form(nx.to_numpy_array(each)) for each in (graph, other)))
    assert result.labels == rtgo.match_graphs(graph, other).labels
    assert (result.edges_matched, result.optimal) == (78, True)
    assert result.cost == 2 * sum(weight**2 for *_, weight in graph.edges(data="weight"))


def test_a_data_frame_names_its_nodes():
    frame = pd.DataFrame([[0, 1, 0], [0, 0, 2], [0, 0, 0]], list("abc"), list("abc"))
    other = nx.DiGraph([((0, 1), "end", {"weight": 2}), ("first", (0, 1))])
    assert rtgo.match_graphs(frame, other, **QUICK).labels == {"a": "first", "b": (0, 1), "c": "end"}


def test_weights_are_chosen_by_name_or_ignored():
    graph = nx.MultiGraph([(0, 1, {"load": 3}), (1, 0, {"load": 2}), (1, 2, {"weight": 7})])
    costs = [rtgo.match_graphs(graph, graph, weight=name, **QUICK).cost for name in ("load", "weight", None)]
    assert costs == [2 * (25 + 1), 2 * (4 + 49), 2 * (4 + 1)]


def test_seeds_go_by_name_and_are_kept():
    ring = nx.relabel_nodes(nx.cycle_graph(24), lambda node: 23 - node)
    result = rtgo.match_graphs(ring, renamed(ring), {0: "n5", 1: "n4"}, **QUICK)
    assert result.labels == {node: f"n{(5 - node) % 24}" for node in ring}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"G": nx.Graph()}, "G has no nodes"),
        ({"H": nx.empty_graph(4001)}, "H has 4,001 nodes"),
        ({"G": "edges.txt"}, "rtgo match reads edge lists"),
        ({"G": np.zeros((9, 2))}, "For a list of edges"),
        ({"H": [[0, np.nan], [1, 0]]}, "entries of H must be finite"),
        ({"G": nx.Graph([(0, 1, {"weight": "heavy"})])}, "the weight 'heavy'"),
        ({"weight": "wieght"}, "no edge of G or H has"),
        ({"seeds": 3}, "without the s"),
        ({"seeds": {0: 7}}, "7, which is no node of H"),
        ({"seeds": [(0, 1), (2, 1)]}, "node 1 of H twice"),
        ({"maximize": False}, "always maximises"),
        ({"timelimit": 1}, "Did you mean 'time_limit'"),
        ({"time_limit": -1}, "time_limit must be"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(rtgo.InputError, match=message):
        rtgo.match_graphs(**{"G": nx.path_graph(3), "H": nx.path_graph(3)} | arguments)


def test_the_picture_has_each_edge_once_in_its_kind():
    first, second = nx.cycle_graph(5), nx.Graph([(0, 1), (1, 2), (2, 3), (0, 2)])
    result = rtgo.match_graphs(first, second, {node: node for node in second}, **QUICK)
    positions = {node: (node, node * node) for node in first}
    ax = rtgo.plot.matching(result, Figure().subplots(), positions=positions)
    drawn = {
        lines.get_label(): [part[:, 0].tolist() for part in lines.get_segments()]
        for lines in ax.collections[:3]
    }
    assert drawn == {
        "matched: 3": [[0, 1], [1, 2], [2, 3]],
        "only in G: 2": [[0, 4], [3, 4]],
        "only in H: 1": [[0, 2]],
    }


def test_the_picture_shows_loops_and_directions():
    graph = nx.DiGraph([(0, 0), (0, 1), (1, 0)])
    result = rtgo.match_graphs(graph, graph, **QUICK)
    ax = rtgo.plot.matching(result, Figure().subplots(), positions={0: (0, 0), 1: (1, 0)})
    loop, there, back = ax.collections[0].get_segments()
    assert np.ptp(loop, axis=0).min() > 0
    assert there[:, 1].mean() < 0 < back[:, 1].mean()
    tip, corner = ax.collections[1].get_paths()[1].vertices[:2]
    assert tip[0] > corner[0]


def test_the_command_reads_matches_and_writes(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    graph = nx.path_graph(25)
    nx.write_edgelist(graph, "g.txt")
    nx.to_pandas_edgelist(renamed(graph)).to_csv("h.csv", index=False)
    (tmp_path / "known.txt").write_text("0 n24\n")
    line = "match g.txt h.csv --seeds known.txt --sessions 0 --json -o pairs.csv -o all.json --plot both.png"
    assert main(line.split()) == 0
    printed = json.loads(capsys.readouterr().out)
    expected = {node: f"n{24 - node}" for node in graph}
    assert (printed["edges_matched"], dict(printed["labels"])) == (24, expected)
    stored = rtgo.load_result("all.json")
    assert (stored.labels, stored.edges_matched, stored.edges, stored.directed) == (
        expected,
        24,
        (24, 24),
        False,
    )
    assert pd.read_csv("pairs.csv").set_index("node")["match"].to_dict() == expected
    assert (tmp_path / "both.png").read_bytes().startswith(b"\x89PNG")

    assert (
        main(["match", "g.txt", "h.csv", "--seeds", "pairs.csv", "--sessions", "0", "--header", "no,yes"])
        == 0
    )
    assert "24 edges, of 24 in G and 24 in H" in capsys.readouterr().out
    assert main(["match", "g.txt", "h.csv", "-o", "h.csv"]) == 2


def test_whole_weights_whose_products_pass_64_bits_are_matched_as_floats():
    weights = np.triu(np.arange(1, 37).reshape(6, 6), 1)
    weights[0, 1] = 10**10
    order = [3, 0, 5, 1, 4, 2]
    assert rtgo.match_graphs(weights[order][:, order], weights).permutation.tolist() == order
