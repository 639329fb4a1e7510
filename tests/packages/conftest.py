from pathlib import Path

import pytest
from PIL import Image
from user import User


@pytest.fixture(scope="session")
def user(tmp_path_factory: pytest.TempPathFactory) -> User:
    return User(tmp_path_factory.mktemp("user"))


@pytest.fixture(scope="session")
def from_wheel(user: User) -> Path:
    return user.install_wheel()


@pytest.fixture(scope="session")
def from_npm(user: User) -> Path:
    return user.install_with_npm()


@pytest.fixture(scope="session")
def from_archive(user: User) -> Path:
    return user.unpack_archive()


@pytest.fixture(scope="session", params=["from_wheel", "from_npm", "from_archive"])
def fanlight(request: pytest.FixtureRequest) -> Path:
    program: Path = request.getfixturevalue(request.param)
    return program


@pytest.fixture(scope="session")
def samples(user: User, from_archive: Path) -> Path:
    assert user.run(from_archive, "samples", user.home / "samples").returncode == 0
    return user.home / "samples"


@pytest.fixture(scope="session")
def pictures(user: User, samples: Path) -> Path:
    """A folder with photo.jpg, which is small enough to be optimised at once."""
    folder = user.home / "pictures"
    folder.mkdir()
    Image.open(samples / "valley.jpg").resize((320, 240)).save(folder / "photo.jpg", quality=95)
    return folder
