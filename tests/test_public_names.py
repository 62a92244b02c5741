"""The exports of the interface and workflow layers."""

import pytest
from nipype.interfaces.base import BaseInterface

import bvs_interfaces
import bvs_workflows

EXPORTS = [getattr(bvs_interfaces, name) for name in bvs_interfaces.__all__]


@pytest.mark.parametrize("interface", [e for e in EXPORTS if issubclass(e, BaseInterface)])
def test_every_interface_has_an_example_and_describes_its_traits(interface):
    assert ">>>" in interface.__doc__
    for spec in (interface.input_spec(), interface.output_spec()):
        assert [name for name in spec.copyable_trait_names() if not spec.trait(name).desc] == []
        assert all(
            spec.trait(name).desc in interface.__doc__ for name in spec.copyable_trait_names()
        )


@pytest.mark.parametrize("name", bvs_workflows.__all__)
def test_every_workflow_documents_its_outputs(name):
    assert "Outputs" in getattr(bvs_workflows, name).__doc__
