import pytest

from dcp_alloc.cli import main


@pytest.fixture
def run(capsys):
    """Runs the command, and gives its exit status, output and errors."""

    def call(*arguments):
        status = main([str(argument) for argument in arguments])
        return status, *capsys.readouterr()

    return call
