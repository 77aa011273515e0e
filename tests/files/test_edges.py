"""Edge lists, as people and programs write them."""

import numpy as np
import pytest

import rtgo_jax as rtgo
from rtgo_jax.files.edges.reading import read_edge_list, read_pairs


def read(tmp_path, text, **options):
    path = tmp_path / "edges.txt"
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    graph, _ = read_edge_list(path, **options)
    ends = np.argwhere(graph.weights if graph.directed else np.triu(graph.weights))
    return {(graph.nodes[i], graph.nodes[j]): graph.weights[i, j] for i, j in ends}, graph


@pytest.mark.parametrize(
    "text",
    [
        "1 2\n2 10\n10 3\n",
        "# FromNodeId\tToNodeId\r\n1\t2\r\n\r\n2\t10\r\n10\t3\r\n2\t1\r\n",
        "% sym\n  1   2  # the first\n2 10\n3 10",
        "1 2 {}\n2 10 {'colour': 'red'}\n10 3 {}\n",
        "gene,partner\n1,2\n2,10\n10,3\n",
        "My network\n\nSource;Target;Type\n1;2;Undirected\n2;10;Undirected\n10;3;Undirected\n;;\n",
        ",source,target\n0,1,2\n1,2,10\n2,10,3\n",
        "4 3\n1 2\n2 10\n10 3\n",
        "1,2\n2,10\n10,3\n".encode("utf-16"),
    ],
)
def test_forms_of_one_graph(tmp_path, text):
    edges, graph = read(tmp_path, text)
    assert (edges, graph.nodes) == ({(1, 2): 1, (2, 10): 1, (3, 10): 1}, (1, 2, 3, 10))


@pytest.mark.parametrize(
    "text",
    [
        '"Ann Lee" Bo 1.5\nBo Cy 2\nCy Bo 2\n',
        "Ann Lee;Bo;1,5\nBo;Cy;2\n",
        "Ann Lee\tBo\t1,5\nBo\tCy\t2\n",
        'weight,to,from,year\n1.5,Bo,"Ann Lee",1999\n2,Cy,Bo,2000\n',
        "one,other,calls\nAnn Lee, Bo, 1.5\nBo, Cy, 2\n",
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
    edges, graph = read(tmp_path, text, header=True)
    assert (len(edges), graph.nodes) == (text.count("\n") - 1, nodes)
    assert len(read(tmp_path, text, header=False)[0]) == text.count("\n")


def test_an_attribute_is_chosen_as_a_column_is(tmp_path):
    assert read(tmp_path, "a b {'w': 4}\nb c {}\n")[0] == {("a", "b"): 4, ("b", "c"): 1}
    with pytest.raises(rtgo.InputError, match="'year' holds weights"):
        read(tmp_path, "a b {'year': 4}\n")
    assert read(tmp_path, "a b {'year': 4}\n", weighted=False)[0] == {("a", "b"): 1}


def test_direction_lone_nodes_and_ignored_columns(tmp_path):
    edges, graph = read(tmp_path, "a b 7 x\nb a 9 y\nc\n", directed=True, weighted=False)
    assert (edges, graph.nodes) == ({("a", "b"): 1, ("b", "a"): 1}, ("a", "b", "c"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("# nothing\n", "has no edges"),
        ("a\nb\n", "no line has two nodes"),
        ("target,weight\na,1\n", "both a source and a target"),
        ("ann,#cats\n#cats,#dogs\n", "line 1 has a node that begins with #"),
        ('a,"b\nc",d\n', "line 1 has a quote"),
        ("a b 1\nb a 2\n", "line 2 .* --directed or --unweighted"),
        ("a b 1\nb c\n", "weight in line 2 is empty"),
        ("a b 1\nb c nan\n", "weight in line 2 is 'nan'"),
        ("a;b;1,500\n", "two ways"),
        ("a,b\nb,c\n,c\n", "line 3 lacks"),
        ("a b\nb c\nc,d\n", "line 3 does not separate"),
        ("0 1 0 1\n1 0 1 0\n", "line 1 has 4 cells"),
        ("source,target,year\na,b,1999\n", "'year' holds weights"),
        ("%%MatrixMarket matrix\n3 3 1\n1 2\n", "Matrix Market"),
    ],
)
def test_what_is_unclear_is_refused(tmp_path, text, message):
    with pytest.raises(rtgo.InputError, match=f"edges.txt: .*{message}"):
        read(tmp_path, text)


def test_a_seed_must_be_a_node(tmp_path):
    graph = read(tmp_path, "1 2\n")[1]
    (tmp_path / "seeds").write_text("left right\n1 2\n2 3\n")
    with pytest.raises(rtgo.InputError, match="line 3 has '3', which is no node of the second graph"):
        read_pairs(tmp_path / "seeds", graph, graph)
