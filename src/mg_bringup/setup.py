"""For colcon. pip uses the repository's pyproject.toml."""

from glob import glob

from setuptools import find_packages, setup

setup(
    name="mg_bringup",
    version="0.4.0",
    packages=find_packages(),
    package_data={"": ["py.typed", "data/*", "templates/*"]},
    data_files=[
        ("share/ament_index/resource_index/packages", ["resource/mg_bringup"]),
        ("share/mg_bringup", ["package.xml"]),
        ("share/mg_bringup/launch", glob("../../launch/*.py")),
        ("share/mg_bringup/config", glob("../../config/*.*")),
    ],
    entry_points={
        "console_scripts": [
            "recorder = mg_bringup.recorder.__main__:main",
            "tickgrid = mg_bringup.__main__:main",
        ]
    },
)
