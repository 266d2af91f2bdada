"""The readers of instruments' files. Each gives the file's protocol, and its frames as rows."""

from dirgnm.data.draeger import read_draeger
from dirgnm.data.goe import read_goe
from dirgnm.data.kuopio import read_kuopio
from dirgnm.data.sciospec import read_sciospec

FILE_READERS = {"eit": read_sciospec, "get": read_goe, "draeger": read_draeger}  # for a format of the instrument's own
ARRAY_READERS = (read_kuopio,)  # for its arrays in a general format; None if they are not there
