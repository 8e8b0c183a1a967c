"""No field of the model can be passed over in silence."""

from typing import get_args

import pytest
from pydantic import BaseModel, create_model

import rareq
from rareq._compiled.features import Feature, features_of, uncovered_fields
from rareq._compiled.problem import Problem
from rareq._methods import catalogue
from rareq._model.network import Network
from rareq._model.node import Node
from rareq._model.question import Question, Report, Search


def models_in(annotation):
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        annotation.model_rebuild()
        yield annotation
        for field in annotation.model_fields.values():
            yield from models_in(field.annotation)
    for argument in get_args(annotation):
        yield from models_in(argument)


def test_every_field_of_a_network_and_a_question_has_a_meaning():
    # A study is made of single questions, and no method sees its own fields.
    single = set(get_args(get_args(Question)[0])) - {*get_args(Search), Report}
    models = {model for root in (Network, *single) for model in models_in(root)}
    assert Node in models
    assert len(models) > 30
    assert {model: fields for model in models if (fields := uncovered_fields(model))} == {}


def test_a_field_without_a_meaning_stops_a_job():
    leaky = create_model("Leaky", __base__=Node, leak_rate=(float, 0.0))
    assert "leak_rate" in uncovered_fields(leaky)
    with pytest.raises(KeyError):
        features_of(leaky(name="q", service_rate=1, leak_rate=2), ())


def test_plain_simulation_serves_every_feature_of_a_network():
    served = set().union(
        *(catalogue.load(each).SERVES for each in catalogue.VARIANTS["monte_carlo"])
    )
    assert set(Feature) - served <= {Feature.ASKS_STABILITY, Feature.ASKS_DECAY}


def test_a_default_that_is_written_out_is_no_feature():
    fields = {"servers": 1, "delay": 0, "discipline": "fifo", "service": {"kind": "exponential"}}
    network = rareq.Network().add_node("q", arrival_rate=1, service_rate=2, **fields)
    assert Problem(network.tail("q", level=3)).is_product_form


@pytest.mark.parametrize("method", ["static_is", "reversal", "jackson_is", "splitting"])
def test_a_refusal_names_the_feature_its_place_and_the_methods_that_apply(method):
    network = rareq.Network().add_node("q", arrival_rate=1, service_rate=2, abandon_rate=0.1)
    with pytest.raises(rareq.InvalidJob) as refusal:
        rareq.run(network.overflow("q", level=9, method=method))
    assert "abandonment (/network/nodes/0/abandon_rate)" in str(refusal.value)
    assert "monte_carlo" in str(refusal.value).partition("methods that apply")[2]
