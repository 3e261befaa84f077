# SPDX-License-Identifier: GPL-3.0-or-later
import pytest
from gnuradio.otfs import phy


@pytest.fixture(params=phy.instruction_sets())
def instruction_set(request):
    before = phy.instruction_set()
    phy.use_instruction_set(request.param)
    yield
    phy.use_instruction_set(before)
