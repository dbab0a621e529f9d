"""For colcon. pip uses the repository's pyproject.toml."""

from setuptools import find_packages, setup

setup(
    name="mg_plant",
    version="0.4.0",
    packages=find_packages(),
    package_data={"": ["py.typed", "data/*", "templates/*"]},
    data_files=[
        ("share/ament_index/resource_index/packages", ["resource/mg_plant"]),
        ("share/mg_plant", ["package.xml"]),
    ],
    entry_points={
        "console_scripts": [
            "plant = mg_plant.__main__:main",
            "devices = mg_plant.node.__main__:main",
        ]
    },
)
