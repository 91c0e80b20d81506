import pytest

from hpcdsge.library import load_model


@pytest.fixture
def load(tmp_path):
    """Load text as the file m.mod."""

    def load(text, **options):
        path = tmp_path / "m.mod"
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return load_model(path, **options)

    return load


@pytest.fixture
def calibrated(load):
    """Load a model in which y = a, with `lines` from line 3 on."""

    def calibrated(lines, **options):
        head = "var y; varexo e u w; parameters a b;\nmodel; y = a + e + u + w; end;\n"
        return load(head + lines, **options)

    return calibrated


@pytest.fixture
def rbc():
    """A business cycle model with neither a closed form nor a guess."""
    return """
        var c k l y z; varexo e; parameters alpha beta delta psi scale;
        alpha = 0.36; beta = 0.99; delta = 0.025; psi = 1.8; scale = 1;
        model;
        [name='euler'] 1/c = beta/c(+1)*(alpha*y(+1)/k + 1 - delta);
        [name='labour'] psi*c/(1-l) = (1-alpha)*y/l;
        [name='production'] y = scale*z*k(-1)^alpha*l^(1-alpha);
        [name='resources'] c + k = y + (1-delta)*k(-1);
        z = z(-1)^0.9*exp(e);
        end;
        shocks; var e; stderr 0.01; end;
    """
