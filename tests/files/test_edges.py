"""Graph files, as people and programs write them."""

import re
import sys

import networkx as nx
import numpy as np
import pytest
import scipy.io

import rtgo_jax as rtgo
from rtgo_jax.cli.graphs import graph_options
from rtgo_jax.cli.parser import build_parser
from rtgo_jax.errors import MissingExtraError
from rtgo_jax.files.edges.options import GraphOptions
from rtgo_jax.files.edges.reading import read_graph, read_pairs


def edges_of(graph):
    ends = np.argwhere(graph.weights if graph.directed else np.triu(graph.weights))
    return {(graph.nodes[i], graph.nodes[j]): graph.weights[i, j] for i, j in ends}


def read(tmp_path, text, name="edges.txt", **options):
    """Any warning fails a test, unless it is expected."""
    path = tmp_path / name
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    graph = read_graph(path, GraphOptions(**options)).graph
    return edges_of(graph), graph


def spelled(graph):
    """The edges as in "a>b b-c:2"."""
    sign = ">" if graph.directed else "-"
    edges = edges_of(graph).items()
    return " ".join(
        f"{tail}{sign}{head}" + f":{weight:g}" * int(weight != 1) for (tail, head), weight in edges
    )


@pytest.mark.parametrize(
    "text",
    [
        "1 2\n2 10\n10 3\n",
        "# FromNodeId\tToNodeId\r\n1\t2\r\n\r\n2\t10\r\n10\t3\r\n",
        "% sym\n  1   2  # the first\n2 10\n3 10",
        "1 2 {}\n2 10 {'colour': 'red'}\n10 3 {}\n",
        "gene,partner\n1,2\n2,10\n10,3\n",
        "My network\n\nSource;Target;Type\n1;2;Undirected\n2;10;Undirected\n10;3;Undirected\n;;\n",
        ",source,target\n0,1,2\n1,2,10\n2,10,3\n",
        "4 4 3\n1 2\n2 10\n10 3\n",
        "1 2\n2 1\n2 10\n10 2\n10 3\n3 10\n",
        "(1, 2),\n(2, 10),\n(10, 3)\n",
        "1: 2\n2: 1, 10\n10: 2, 3\n3: 10\n",
        "1,2\n2,10\n10,3\n".encode("utf-16"),
    ],
)
def test_forms_of_one_graph(tmp_path, text):
    edges, graph = read(tmp_path, text)
    assert (edges, graph.nodes) == ({(1, 2): 1, (2, 10): 1, (3, 10): 1}, (1, 2, 3, 10))


@pytest.mark.parametrize(
    "text",
    [
        '"Ann Lee" Bo 1.5\nBo Cy 2\n',
        "Ann Lee;Bo;1,5\nBo;Cy;2\n",
        "Ann Lee\tBo\t1,5\nBo\tCy\t2\n",
        'weight,to,from,year\n1.5,Bo,"Ann Lee",1999\n2,Cy,Bo,2000\n',
        "one,other,count\nAnn Lee, Bo, 1.5\nBo, Cy, 2\n",
        "Ann Lee,Bo,{'weight': np.float64(1.5)}\nBo,Cy,{'weight': 2, 'year': 3}\n",
    ],
)
def test_names_and_weights(tmp_path, text):
    assert read(tmp_path, text)[0] == {("Ann Lee", "Bo"): 1.5, ("Bo", "Cy"): 2}


def test_a_first_edge_is_not_taken_for_a_header(tmp_path):
    assert len(read(tmp_path, "start end\nstart middle\n")[0]) == 2
    assert len(read(tmp_path, "node1 node2\nnode3 node4\n")[0]) == 2
    assert len(read(tmp_path, "gene_a gene_b\nTP53 MDM2\n")[0]) == 1


@pytest.mark.parametrize("header", ["u,v", "Sender,Receiver", "3,2"])
def test_a_header_above_names(tmp_path, header):
    assert read(tmp_path, f"{header}\na,b\nb,c\n")[1].nodes == ("a", "b", "c")


@pytest.mark.parametrize(
    ("text", "nodes"),
    [
        ("5 6\n1 2\n1 3\n1 4\n2 3\n2 4\n3 4\n", (1, 2, 3, 4, 5)),
        ("4 2\n0 1\n1 2\n", (0, 1, 2, 3)),
        ("Chef,Kollege\nann,bo\nbo,cy\n", ("ann", "bo", "cy")),
    ],
)
def test_a_first_line_that_may_be_an_edge_needs_an_answer(tmp_path, text, nodes):
    with pytest.raises(rtgo.InputError, match=r"line 1 .* --header yes"):
        read(tmp_path, text)
    edges, graph = read(tmp_path, text, header="yes")
    assert (len(edges), graph.nodes) == (text.count("\n") - 1, nodes)
    assert len(read(tmp_path, text, header="no")[0]) == text.count("\n")


def test_an_attribute_is_chosen_as_a_column_is(tmp_path):
    assert read(tmp_path, "a b {'w': 4}\nb c {}\n")[0] == {("a", "b"): 4, ("b", "c"): 1}
    with pytest.raises(rtgo.InputError, match="'year' holds weights"):
        read(tmp_path, "a b {'year': 4}\n")
    assert read(tmp_path, "a b {'year': 4}\n", weight="none")[0] == {("a", "b"): 1}


def test_direction_lone_nodes_and_ignored_columns(tmp_path):
    edges, graph = read(tmp_path, "a b 7 x\nb a 9 y\nc\n", directed=True, weight="none", format="edges")
    assert (edges, graph.nodes) == ({("a", "b"): 1, ("b", "a"): 1}, ("a", "b", "c"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("# nothing\n", "has no edges"),
        ("a\nb\n", "no line has two nodes"),
        ("target,weight\na,1\n", "both a source and a target"),
        ("ann,#cats\n#cats,#dogs\n", "line 1 has a node that begins with #"),
        ('a,"b\nc",d\n', "line 1 has a quote"),
        ("a b 1\nb a 2\n", "line 2 .* --directed, --repeats add or --weight none"),
        ("a b 1\nb c\n", "weight in line 2 is empty"),
        ("a b 1\nb c nan\n", "weight in line 2 is 'nan'"),
        ("a;b;1,500\n", "two ways"),
        ("a,b\nb,c\n,c\n", "line 3 lacks"),
        ("a b\nb c\nc,d\n", "line 3 does not separate"),
        ("0 1 0 1\n1 0 1 0\n", "whether column 3 holds weights"),
        ("source,target,year\na,b,1999\n", r"\(year\) holds weights"),
        ("source,target,weight\na,b,1,5\n", "line 2 .* more cells than the header"),
        ("source,target,type\na,b,Directed\nb,c,Both\n", "direction in line 3 is 'Both'"),
        ("%%MatrixMarket matrix\n3 3 1\n1 2\n", "cannot be read as Matrix Market"),
        ("%%MatrixMarket matrix coordinate pattern general\n3 3 2\n1 2\n", "announces 2 entries"),
        ("%%MatrixMarket matrix coordinate integer general\n3 3 1\n1 2 1.5\n", "no entry of the kind"),
        ("%%MatrixMarket matrix coordinate pattern general\n2 3 1\n1 2\n", "square"),
        (",a,b,c,sum\na,0,1,0,1\nb,1,0,2,3\nc,0,2,0,2\n", "must be square"),
        ("<graphml><graph", "cannot be read as GraphML"),
        ("*Vertices 2\n*Edges\n1 2\n", "Pajek"),
        ("graph { a -- b }", "DOT"),
        ('{"nodes": [], "links": []}', "JSON"),
    ],
)
def test_what_is_unclear_is_refused(tmp_path, text, message):
    with pytest.raises(rtgo.InputError, match=f"edges.txt: .*{message}"):
        read(tmp_path, text)


@pytest.mark.parametrize(
    ("text", "name", "edges"),
    [
        ("Source,Target,Type,Id,Label,Weight\na,b,Directed,0,,1\nc,a,Directed,1,,2\n", "a.csv", "a>b c>a:2"),
        ("Source,Target,Type\na,b,Directed\nb,c,Undirected\n", "a.csv", "a>b b>c c>b"),
        ("1 2 3\n1 3 5\n2 3 1\n3 4 2\n", "a.txt", "1-2:3 1-3:5 2-3 3-4:2"),
        ("a -> b\nc -> a\n", "a.txt", "a>b c>a"),
        ("a\tbinds\tb\tc d\ne\n", "a.sif", "a-b a-c d"),
        ("0 1 2\n1 2\n2\n", "a.adjlist", "0-1 0-2 1-2"),
        (",a,b,c\na,0,1,\nb,1,0,2.0\nc,,2,0\n", "a.csv", "a-b b-c:2"),
        ("Links\nname,C,B,A\na,0,1,0\nb,2,0,0\nc,0,0,0\n", "a.csv", "a>b b>c:2"),
    ],
)
def test_a_file_that_states_its_meaning(tmp_path, text, name, edges):
    assert spelled(read(tmp_path, text, name)[1]) == edges


@pytest.mark.parametrize(
    ("text", "guessed", "advised"),
    [
        ("a;b;c;d\nb;c\n", "a-b a-c a-d b-c", ["a-b a-c a-d b-c", "a-b b-c"]),
        ("a pp b\nb pp c\n", "a-b b-c", ["a-b b-c", "a-pp pp-b", "a-pp a-b pp-b b-c"]),
        ("0 1 1\n1 0 0\n1 0 0\n", "0-1 0-2", ["0-1 0-2", None]),
        ("a b\nb a\nb c\n", "a-b b-c", ["a>b b>a b>c", "a-b b-c"]),
        ("# Directed graph\na b\nb c\n", "a-b b-c", ["a>b b>c", "a-b b-c"]),
        ("a b\na b\nb c\n", "a-b b-c", ["a-b b-c", "a-b:2 b-c"]),
        ("one,other,year\na,b,7\n", "a-b:7", ["a-b:7", "a-b"]),
        ("# from to year\na b 7\n", "a-b:7", ["a-b:7", "a-b"]),
        ("from,to,count,km\na,b,2,3\n", "a-b:2", ["a-b:2", "a-b"]),
        ("4 3\n1 2\n2 3\n1 4\n", "1-2 1-4 2-3", ["1-2 1-4 2-3 3-4", "1-2 1-4 2-3"]),
        ("Who Whom\na b\nc d\n", "Who-Whom a-b c-d", ["Who-Whom a-b c-d", "a-b c-d"]),
        ("My network\na,b\nb,c\n", "a-b b-c", ["a-b b-c", "a-b b-c"]),
        ("1,2.0\n2,3.0\n", "1-2.0 2-3.0", ["1-2.0 2-3.0"]),
        ("a,b\nb,c\nc d\n", "a-b b-c", ["a-b b-c"]),
    ],
)
def test_a_guess_is_a_warning_whose_advice_decides_it(tmp_path, text, guessed, advised):
    """None stands for advice that this file cannot follow."""
    with pytest.warns(rtgo.ReadWarning) as caught:
        assert spelled(read(tmp_path, text, spelling="auto,{}")[1]) == guessed
    (warning,) = caught
    flags = re.findall(r"--\w+(?: auto,\w+)?", str(warning.message))
    for flag, edges in zip(flags, advised, strict=True):
        arguments = build_parser().parse_args(["match", "G", "H", *flag.split()])
        assert graph_options(arguments, 0) == GraphOptions(directed=arguments.directed, spelling="{},auto")
        if edges:
            assert spelled(read_graph(tmp_path / "edges.txt", graph_options(arguments, 1)).graph) == edges


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph])
@pytest.mark.parametrize("write", [nx.write_graphml, nx.write_gexf, nx.write_gml, None])
def test_the_formats_that_a_library_reads(tmp_path, write, kind):
    written = kind([(1, 2, {"weight": 2.5}), (3, 2), (3, 3)])
    written.add_node(4)
    if write:
        write(written, tmp_path / "graph.mtx")  # the content decides
    else:
        scipy.io.mmwrite(tmp_path / "graph.mtx", nx.to_scipy_sparse_array(written))
    graph = read_graph(tmp_path / "graph.mtx", GraphOptions()).graph
    assert spelled(graph) == ("1>2:2.5 3>2 3>3" if written.is_directed() else "1-2:2.5 2-3 3-3")
    assert graph.nodes == (1, 2, 3, 4)


@pytest.mark.parametrize(
    "text", ["#cats,ann\nann,bo\n", "ann,bo\nAnn.,cy\n", "ann,bo\nbo,NA\n", "a,b\nb,Room # 5\n"]
)
def test_a_name_that_looks_like_a_slip(tmp_path, text):
    with pytest.warns(rtgo.ReadWarning, match="is taken for|are taken for"):
        read(tmp_path, text)


@pytest.mark.parametrize("seed", range(40))
def test_a_clean_list_is_read_without_a_warning(tmp_path, seed):
    random = np.random.default_rng(seed)
    graph = nx.gnm_random_graph(random.integers(6, 30), random.integers(3, 15), seed=seed)
    name, separator = random.choice(["{}", "n{}", "P0{}_HUMAN"]), random.choice(list(" \t,;"))
    weights = random.choice([1, 2, 3, 0.5], len(graph.edges)) if seed % 2 else [""] * len(graph.edges)
    rows = [(name.format(u), name.format(v), str(w)) for (u, v), w in zip(graph.edges, weights, strict=True)]
    header = [("source", "target", "weight" * (seed % 2))] * (seed % 3 == 0)
    edges = read(tmp_path, "\n".join(map(separator.join, header + rows)))[0]
    expected = {frozenset(row[:2]): float(row[2] or 1) for row in rows}
    assert {frozenset(map(str, ends)): weight for ends, weight in edges.items()} == expected


def test_a_matrix_whose_header_lacks_a_name(tmp_path):
    with pytest.raises(rtgo.InputError, match=r"line 1 .* must name the 3 columns"):
        read(tmp_path, "a b\n0 1 1\n1 0 0\n1 0 0\n", format="matrix")


def test_unix_times_may_be_no_weights(tmp_path):
    text = "1 2 1082040961\n2 3 1082155839\n"
    with pytest.warns(rtgo.ReadWarning, match="Unix times.*--weight none"):
        read(tmp_path, text)
    assert read(tmp_path, text, weight="none")[0] == {(1, 2): 1, (2, 3): 1}


def test_a_second_graph_in_a_file_is_not_passed_over(tmp_path):
    graph = '<graph edgedefault="undirected"><edge source="a" target="b"/></graph>'
    with pytest.raises(rtgo.InputError, match="only 1 of the 2 edges"):
        read(tmp_path, f'<graphml xmlns="http://graphml.graphdrawing.org/xmlns">{graph * 2}</graphml>')


def test_a_missing_networkx_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "networkx", None)
    with pytest.raises(MissingExtraError, match="pip install networkx"):
        read(tmp_path, "graph [ node [ id 1 ] ]")


def test_a_seed_must_be_a_node(tmp_path):
    graph = read(tmp_path, "1 2\n")[1]
    (tmp_path / "seeds").write_text("left right\n1 2\n2 3\n")
    with pytest.raises(rtgo.InputError, match="line 3 has '3', which is no node of the second graph"):
        read_pairs(tmp_path / "seeds", graph, graph)
