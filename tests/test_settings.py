"""One description of a fit serves Python, the shell and the configuration, each in its own language."""

import argparse
import inspect
from dataclasses import dataclass

import pytest

from atmosindy import InputError, discover
from atmosindy.cf.units import parse_unit, spell
from atmosindy.cli import options
from atmosindy.cli.main import build_parser
from atmosindy.experiments.workflow.settings import Case, Fit
from atmosindy.runtime.errors import setting, speaking
from atmosindy.settings import kinds
from atmosindy.settings.fit import Computing, FitSettings
from atmosindy.settings.options import Options, option


def test_every_option_is_a_keyword_a_flag_a_key_and_a_stored_setting(burgers):
    names = FitSettings.options().keys()
    assert names <= inspect.signature(discover).parameters.keys()
    assert all(f"{name}: " in discover.__doc__ for name in names)
    assert names <= vars(build_parser().parse_args(["discover", "a.nc", "--lhs", "dt(u)"])).keys()
    stored = names - Computing.options().keys()
    assert stored <= Fit.model_fields.keys() | Case.model_fields.keys()
    assert stored | {"lhs"} == discover(burgers, "dt(u)").settings.keys()


def test_a_new_option_needs_one_line():
    @dataclass(frozen=True)
    class Extra(Options):
        most_terms: int = option(kinds.count(1, 9), "A cap.", 5)

    options.add_options(parser := argparse.ArgumentParser(), [Extra])
    assert Extra(**options.chosen(parser.parse_args(["--most-terms", "3"]), Extra)).most_terms == 3
    assert Extra(None).most_terms == 5
    with pytest.raises(InputError, match="`most_terms` must be a whole number"):
        Extra(10)


@pytest.mark.parametrize(
    ("language", "spelled"),
    [("shell", "--map u=U"), ("python", "names={'u': 'U'}"), ("configuration", "`names: {'u': 'U'}`")],
)
def test_a_setting_is_spelled_as_the_caller_types_it(language, spelled):
    with speaking(language):
        assert setting("names", {"u": "U"}) == spelled


def test_a_misspelt_keyword_is_named(burgers):
    with pytest.raises(TypeError, match="Did you mean 'support'"):
        discover(burgers, "dt(u)", suport=4)


def test_a_repeated_flag_adds_or_is_refused(command):
    typed = ["discover", "a.nc", "--lhs", "dt(u)", "--support", "t=4", "--support", "x=5", "--term", "u"]
    arguments = build_parser().parse_args([*typed, "--term", "v"])
    assert (arguments.support, arguments.terms) == ({"t": 4, "x": 5}, ["u", "v"])
    for again in (["--support", "t=6"], ["--seed", "1", "--seed", "2"], ["--json", "a", "--json", "b"]):
        assert "given twice" in command(*typed, *again).err


@pytest.mark.parametrize(
    ("text", "factor", "si", "offset"),
    [
        ("meters per second", 1, "m s-1", 0),
        ("M/S", 1, "m s-1", 0),
        ("m**2 s**-2", 1, "m2 s-2", 0),
        ("degree_C", 1, "K", 273.15),
        ("°C", 1, "K", 273.15),
        ("Mm", 1e6, "m", 0),
        ("mm", 1e-3, "m", 0),
        ("mb", 100, "Pa", 0),
        ("HPA", 100, "Pa", 0),
        ("Pa/s", 1, "Pa s-1", 0),
        ("PVU", 1e-6, "K m2 kg-1 s-1", 0),
        ("kg kg-1", 1, "1", 0),
        ("g/kg", 1e-3, "1", 0),
        ("kts", 1852 / 3600, "m s-1", 0),
        ("hours since 2000-01-01", 3600, "s", 0),
    ],
)
def test_units(text, factor, si, offset):
    unit = parse_unit(text)
    assert (unit.factor, spell(unit.powers), unit.offset) == (
        pytest.approx(factor),
        si,
        pytest.approx(offset),
    )


@pytest.mark.parametrize("text", ["", "unknown", "furlongs of joy", "m^"])
def test_what_is_no_unit(text):
    assert parse_unit(text) is None
