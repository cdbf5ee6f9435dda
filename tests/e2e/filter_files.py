"""What the tests of filter files share: adding a file, and writing one with other programs."""

import json
import pathlib

import h5py
import numpy as np
import scipy.io


def add(server, *arguments, **options):
    """Gives the Filter, its taps, and the notices."""
    result = server.cli("filter", "add", "h", *arguments, "--replace", **options)
    return *server.download("h"), result.stderr


def refusal(server, *arguments, **options):
    """Gives the error, which must be all that is printed."""
    result = server.cli("filter", "add", "h", *arguments, status=1, **options)
    assert len(result.stderr.splitlines()) == 1 and not result.stdout, result.stderr
    return result.stderr


def write(content, path="h.txt"):
    pathlib.Path(path).write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def mark(node, kind):
    node.attrs["MATLAB_class"] = np.bytes_(kind)
    return node


def put(group, name, value, **options):
    """Stores a dictionary as a struct, and a list as a cell array, as MATLAB does in HDF5."""
    if isinstance(value, dict):
        struct = mark(group.create_group(name), "struct")
        for key, member in value.items():
            put(struct, key, member, **options)
        return struct
    if isinstance(value, list):
        hidden = group.file.require_group("#refs#")
        members = [put(hidden, f"{name}{i}", x, **options).ref for i, x in enumerate(value)]
        return mark(group.create_dataset(name, data=[members], dtype=h5py.ref_dtype), "cell")
    array = np.atleast_2d(value).T
    kind = {"float64": "double", "float32": "single"}.get(array.real.dtype.name, array.dtype.name)
    if np.iscomplexobj(array):
        array = np.rec.fromarrays([array.real, array.imag], names="real,imag")
    return mark(group.create_dataset(name, data=array, **options), kind)


def save_mat73(path, variables, fill=lambda file: None, **options):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            put(file, name, value, **options)
        fill(file)
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(116) + bytes(8) + b"\0\2IM")
    return path


def save_json(path, variables):
    write(json.dumps(variables, default=lambda array: array.tolist()), path)


SAVERS = {
    "plain.mat": scipy.io.savemat,
    "compressed.mat": lambda path, x: scipy.io.savemat(path, x, do_compression=True),
    "plain73.mat": save_mat73,
    "compressed73.mat": lambda path, x: save_mat73(path, x, compression="gzip"),
    "version4.mat": lambda path, x: scipy.io.savemat(path, x, format="4"),
    "stored.npz": lambda path, x: np.savez(path, **x),
    "deflated.npz": lambda path, x: np.savez_compressed(path, **x),
    "h.json": save_json,
}


def save(path, **variables):
    """The path is one of SAVERS."""
    SAVERS[path](path, variables)
    return path
