import numpy as np
import pytest

from trihybrid_torch.files.block import Block
from trihybrid_torch.helpers.errors import InputError, InputWarning


def parse(separator, *rows):
    return Block.parse(list(enumerate(rows, 1)), separator, 2).values


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("separator", "rows"),
    [
        (",", ["1,0.5", "2,1.05"]),
        (",", ['1,"0,5"', '2,"1,050"']),
        (";", ["1;0,5", "2;1,050;"]),
        (None, ["1 0,500", "2  1,050"]),
    ],
)
def test_either_decimal_mark(separator, rows):
    np.testing.assert_array_equal(parse(separator, *rows), [[1, 0.5], [2, 1.05]])


@pytest.mark.parametrize("separator", [",", ";", "\t"])
def test_thousands_separators_are_never_read_in_silence(separator):
    with pytest.raises(InputError, match=r"line 2: .* both commas and points"):
        parse(separator, f"1{separator}950.5", f'2{separator}"1,050"')
    with pytest.warns(InputWarning, match="could separate thousands"):
        parse(separator, f"1{separator}950", f'2{separator}"1,050"')
