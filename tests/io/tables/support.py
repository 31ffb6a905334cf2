"""One small table in several forms, and the bytes of binary files."""

import io

import numpy as np
import openpyxl
import scipy.io

CLEAN = "t,u,y\n0,0.5,1234.25\n2,-1.5,1300.5\n4,2.25,999\n"
VALUES = [[0, 2, 4], [0.5, -1.5, 2.25], [1234.25, 1300.5, 999]]
BODY = CLEAN.partition("\n")[2]


def values(table):
    return [table[name].tolist() for name in table.names]


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(out := io.BytesIO())
    return out.getvalue()


def npz(**arrays):
    np.savez(out := io.BytesIO(), **arrays)
    return out.getvalue()


def mat(**arrays):
    scipy.io.savemat(out := io.BytesIO(), arrays)
    return out.getvalue()


def as_bytes(form, names, rows):
    """A table as "xlsx", "mat", "npz" or "npy", or else as text with `form` between the cells."""
    arrays = dict(zip(names, np.transpose(rows), strict=True))
    if form == "xlsx":
        return workbook(Sheet=[names, *rows])
    if form == "mat":
        return mat(**arrays)
    if form == "npz":
        return npz(**arrays)
    if form == "npy":
        np.save(out := io.BytesIO(), rows)
        return out.getvalue()
    return "\n".join(form.join(map(str, row)) for row in [names, *rows]).encode()
