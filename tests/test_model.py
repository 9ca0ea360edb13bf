"""Graphs, features and the network."""

from dataclasses import replace

import haiku as hk
import jax
import numpy as np
import pytest

import datagen
import sph
from learn._features import HISTORY, Features, encoding_for
from learn._gns import MessagePassing
from learn._graph import EdgePadding, neighbour_pairs
from learn._models import build_model
from learn._optimiser import fluid_loss
from learn._windows import Window, Windows, with_noise


@pytest.fixture(scope="module")
def sample(small_dataset):
    with datagen.Dataset(small_dataset) as dataset:
        domain = dataset._description
        return Features(encoding_for(domain, 0, False), domain), Windows(dataset, "train", 7, 1)[0]


@pytest.fixture(scope="module")
def graph(sample):
    features, window = sample
    return features.graph(window.positions[:HISTORY], window.particle_type)


@pytest.mark.parametrize("periodic", [(True, True), (False, False), (True, False)])
@pytest.mark.parametrize("radius", [0.15, 0.4])
def test_edges_equal_brute_force(periodic, radius):
    box = sph.Box((1, 0.5), periodic)
    position = (np.random.default_rng(0).random((80, 2)) * box.size).astype(np.float32)
    position[:5, 0] = [-2.6e-5, -1e-9, 0, 1, 1.1]
    r_ij = box.nearest_image(position[:, None].astype(float) - position[None])
    expected = np.argwhere(np.linalg.norm(r_ij, axis=-1) <= radius).tolist()
    senders, receivers = neighbour_pairs(box, position, radius)
    assert sorted(np.column_stack([senders, receivers]).tolist()) == expected
    assert (np.diff(receivers) >= 0).all()


def test_padding_grows_and_changes_no_output(sample, graph):
    features, window = sample
    crowded = features.graph(window.positions[:HISTORY] / 3, window.particle_type)
    model, pad = build_model("gns-2-8"), EdgePadding()
    weights = model.init(jax.random.key(0), graph)
    for each in (graph, crowded, graph):
        padded = pad(each)
        assert len(padded.senders) > len(each.senders)
        np.testing.assert_allclose(
            model.apply(weights, padded), model.apply(weights, each), atol=1e-5
        )


def test_a_layer_equals_a_loop_over_edges(graph):
    rng = np.random.default_rng(0)
    nodes, edges = rng.normal(size=(100, 4)), rng.normal(size=(len(graph.senders), 4))
    layer = hk.without_apply_rng(
        hk.transform(lambda: MessagePassing(name="l")(graph, nodes, edges))
    )
    weights = jax.tree.map(lambda x: rng.normal(size=x.shape), layer.init(jax.random.key(0)))

    def linear(name, x):
        return x @ weights[f"l/{name}"]["w"] + weights[f"l/{name}"].get("b", 0)

    def normed(name, x):
        found = weights[f"l/{name}_norm"]
        return (x - x.mean()) / np.sqrt(x.var() + 1e-5) * found["scale"] + found["offset"]

    new_nodes, new_edges, incoming = nodes.copy(), edges.copy(), np.zeros_like(nodes)
    for e, (s, r) in enumerate(zip(graph.senders, graph.receivers, strict=True)):
        hidden = (
            linear("sender", nodes[s]) + linear("receiver", nodes[r]) + linear("edge", edges[e])
        )
        message = normed("message", linear("message", np.maximum(hidden, 0)))
        new_edges[e] += message
        incoming[r] += message
    for n in range(len(nodes)):
        hidden = linear("node/~/linear_0", np.concatenate([nodes[n], incoming[n]]))
        new_nodes[n] += normed("node", linear("node/~/linear_1", np.maximum(hidden, 0)))
    for found, expected in zip(layer.apply(weights), (new_nodes, new_edges), strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-4)


@pytest.mark.parametrize(("name", "count"), [("gns-5-64", 161e3), ("gns-10-64", 307e3)])
def test_parameter_counts_are_the_papers(name, count, graph):
    shapes = jax.eval_shape(build_model(name).init, jax.random.key(0), graph)
    assert sum(x.size for x in jax.tree.leaves(shapes)) == pytest.approx(count, rel=0.01)


def test_integrating_the_target_gives_the_next_frame(sample):
    features, window = sample
    following = features.integrate(window.positions[:HISTORY], features.target(window.positions))
    error = features.domain.box.nearest_image(following - window.positions[HISTORY])
    assert np.abs(error).max() < 1e-7


def test_force_and_bounds_are_inputs_where_they_exist(sample):
    force = sph.BodyForce((1, 0), above=(-1, 0), level=2.5)
    closed = sph.Box((1, 1), (False, False))
    domain = replace(sample[0].domain, box=closed, origin=(2, 2), radius=0.2, body_force=force)
    history = np.tile([[0.1, 0.3], [0.5, 0.95]], (HISTORY, 1, 1))
    graph = Features(encoding_for(domain, 0, False), domain).graph(history, np.zeros(2, int))
    np.testing.assert_array_equal(graph.vectors[:, 0], [[1, 0], [-1, 0]])
    np.testing.assert_allclose(graph.scalars, [[0.5, 1, 1, 1], [1, 1, 1, 0.25]], rtol=1e-6)
    with pytest.raises(sph.SphlabError, match="trained for 2D with no body force"):
        Features(sample[0].encoding, domain)


def test_noise_is_a_random_walk_on_the_fluid_that_the_target_undoes():
    kinds = np.arange(20000) % 2
    noisy = with_noise(Window(np.zeros((7, 20000, 2)), kinds), 1e-3, np.random.default_rng(0))
    velocity = np.diff(noisy.positions[:, kinds == 0], axis=0)
    expected = 1e-3 * np.sqrt([0.2, 0.4, 0.6, 0.8, 1, 0])
    np.testing.assert_allclose(velocity.std(axis=(1, 2)), expected, rtol=0.02)
    assert not noisy.positions[:, kinds == 1].any()


def test_the_loss_covers_the_fluid_only():
    prediction = jax.numpy.array([[1.0, 2.0], [50.0, 50.0], [0.0, 1.0]])
    assert fluid_loss(prediction, 0 * prediction, np.array([0, 1, 0])) == 3
