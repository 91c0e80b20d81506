"""Functions that act on the workspace or look at files, and those that are never run."""

import posixpath
import re
from contextlib import suppress
from fnmatch import fnmatchcase
from typing import Any, NoReturn

import numpy as np

from hpcdsge.errors import InputError
from hpcdsge.model.language.matlab.data_files import table_in, variables_in
from hpcdsge.model.language.matlab.faults import MAX_ELEMENTS, Failure, MatlabError, require_room
from hpcdsge.model.language.matlab.frames import Frame, Shared
from hpcdsge.model.language.matlab.library.strings import sprintf
from hpcdsge.model.language.matlab.library.table import builtin
from hpcdsge.model.language.matlab.program import expression_of, program_of_text
from hpcdsge.model.language.matlab.statements import execute, fatal
from hpcdsge.model.language.matlab.values import Cell, Value, array, known, simple, text, truth, whole
from hpcdsge.model.language.workbooks import sheets_in, within

_SILENT = """
    mkdir rmdir diary format more warning pause beep tic toc clc clf cla close pkg profile who whos rng
    rmpath disp display fdisp fprintf printf puts fputs fwrite fclose fflush table array2table
    cell2table figure subplot tiledlayout nexttile axes gca gcf plot plot3 plotyy bar barh area hist
    histogram scatter surf mesh contour contourf line patch pie stem errorbar imagesc annotation semilogx
    semilogy loglog stairs fill hold grid box axis title subtitle sgtitle suptitle legend text xlabel
    ylabel zlabel xlim ylim zlim xline yline xticks yticks xticklabels yticklabels yyaxis linkaxes datetick
    set get print saveas savefig hgsave exportgraphics orient drawnow colormap colorbar caxis shading view
    waitbar datestr now date clock cputime etime version dbstop echo home dir ls help path graphics_toolkit
    page_screen_output rand randn randi"""
_WRITERS = "delete movefile dlmwrite csvwrite xlswrite writetable writematrix"
_FORBIDDEN = {
    "system unix dos shell_cmd popen popen2 exec fork perl mex dynare": "start a program",
    "urlread urlwrite webread webwrite websave web ftp tcpclient sendmail": "reach the network",
    "py pyrun pyrunfile pyenv python java javaObject javaMethod calllib loadlibrary": "call another language",
    "getenv setenv putenv": "read or set the environment",
    "input keyboard": "ask for input",
}


def refusing(names: str, cause: str, role: str) -> None:
    def refuse(*_: Value) -> NoReturn:
        raise Failure(cause)

    builtin(names, role)(refuse)


for _name in _SILENT.split():
    refusing(_name, f"hpcdsge does not run {_name}", "silent")
for _names, _deed in _FORBIDDEN.items():
    refusing(_names, f"a model file cannot {_deed}", "action")

builtin("nargin")(lambda *, frame: frame.counts[0])
builtin("nargout")(lambda *, frame: frame.counts[1])
builtin("isunix")(lambda: True)
builtin("ispc ismac isdeployed verLessThan")(lambda *_: False)
builtin("narginchk nargchk", "aside")(lambda *_: None)
builtin("pwd")(lambda *, frame: frame.machine.disk.current)
builtin("genpath")(lambda folder, *, frame: ":".join(frame.machine.disk.tree(text(folder))))
builtin("isfile")(lambda name, *, frame: frame.machine.disk.has(text(name)))
builtin("isfolder isdir")(lambda name, *, frame: frame.machine.disk.is_folder(text(name)))


@builtin("mfilename")
def _own_name(form: str = "", *, frame: Frame) -> str:
    path = frame.machine.path_of(frame.place.file).removesuffix(".m")
    return path if form == "fullpath" else posixpath.basename(path)


@builtin("cd chdir", "aside")
def _change_folder(folder: Value = ".", *, frame: Frame, nargout: int) -> Value:
    old = frame.machine.disk.current
    frame.machine.disk.move_to(text(folder))
    return old if nargout else None


@builtin("addpath", "aside")
def _add_path(*folders: Value, frame: Frame) -> None:
    given = [each for each in folders if isinstance(each, str) and not each.startswith("-")]
    frame.machine.disk.add(
        [folder for each in given for folder in re.split(r"[:;](?![/\\])|(?<!\b\w)[:;]", each)]
    )


@builtin("exist")
def _exists(name: str, kind: str = "", *, frame: Frame) -> int:
    if kind in ("", "var") and name in frame.variables:
        held = frame.variables[name]
        return int(isinstance(held, Shared) or known(held) is not None)
    disk, function = frame.machine.disk, frame.find(name) if kind != "var" and name.isidentifier() else None
    if kind in ("", "file") and ((function and function.role == "file") or disk.has(name)):
        return 2
    if kind in ("", "file", "dir") and disk.is_folder(name):
        return 7
    return 0 if not function or kind == "dir" else 5 if kind == "builtin" else 2


@builtin("clear clearvars", "aside")
def _clear(*words: str, frame: Frame) -> None:
    """The model file's own workspace loses only what is named, since Dynare needs the rest."""
    patterns = [word for word in words if word not in ("all", "global") and not word.startswith("-")]
    is_inverted = bool({"-except", "-x"} & set(words)) or not patterns
    if not (is_inverted and frame is frame.machine.base):
        for name in [name for name in frame.variables if _is_among(name, patterns) != is_inverted]:
            if name not in frame.machine.globals or frame is not frame.machine.base:
                del frame.variables[name]


def _is_among(name: str, patterns: list[str]) -> bool:
    return any(fnmatchcase(name, pattern[:100]) for pattern in patterns[:1000])


@builtin("error", "aside")
def _error(message: Value = "an error", *values: Value) -> None:
    if values and re.fullmatch(r"[\w-]+(:[\w-]+)+", message):  # an identifier
        message, values = values[0], values[1:]
    message = message["message"] if isinstance(message, dict) else message
    if array(message).size:
        raise MatlabError((sprintf(message, *values) if values else text(message)).strip())


builtin("rethrow", "aside")(_error)
builtin("assert", "aside")(
    lambda test, *why: None if truth(test) else _error(*why or ["an assertion failed"])
)


@builtin("eval", "action")
def _eval(code: Value, otherwise: Value = None, *, frame: Frame, nargout: int) -> Value:
    code = text(code) if otherwise is None else f"try\n{text(code)}\ncatch\n{text(otherwise)}\nend"
    frame.machine.spend(len(code) // 2)
    with frame.machine.inside(frame):
        if nargout:
            return tuple(expression_of(code).values(frame, nargout))
        if execute(program_of_text(code).block, frame):
            raise fatal("hpcdsge cannot leave a loop or a function from inside `eval`")
    return None


@builtin("evalc", "action")
def _eval_quietly(code: Value, *, frame: Frame) -> str:
    _eval(code, frame=frame, nargout=0)
    return ""


def _workspace(name: str, frame: Frame) -> Frame:
    callers = [each for each in frame.machine.frames if each is not frame] or [frame]
    return {"base": frame.machine.base, "caller": callers[-1]}[name]


@builtin("evalin", "action")
def _eval_in(where: str, *code: Value, frame: Frame, nargout: int) -> Value:
    return _eval(*code, frame=_workspace(where, frame), nargout=nargout)


builtin("assignin", "action")(lambda where, name, x, *, frame: _workspace(where, frame).set(text(name), x))


@builtin("run", "action")
def _run(path: str, *, frame: Frame) -> None:
    disk, (folder, name) = frame.machine.disk, posixpath.split(path.replace("\\", "/"))
    old = disk.current
    disk.move_to(folder or ".")
    try:
        frame.function(name.removesuffix(".m")).call(frame, [], 0)
    finally:
        disk.move_to(old)


def _with_ending(name: str) -> str:
    return name if posixpath.splitext(name)[1] == ".mat" else f"{name}.mat"


@builtin("load", "action")
def _load(*words: str, frame: Frame, nargout: int) -> Value:
    name, *patterns = [word for word in words if not text(word).startswith("-")]
    if "-regexp" in words:
        raise TypeError
    endings = [name, _with_ending(name)]
    content = frame.machine.disk.data(endings if posixpath.splitext(name)[1] else endings[::-1])
    found: Any = content if isinstance(content, dict) else variables_in(content)
    if found is None:
        frame.machine.spend(len(content) // 20)
        table = simple(table_in(content))
        if nargout:
            return table
        stem = re.sub(r"\W", "_", posixpath.splitext(posixpath.basename(name))[0])
        found = {stem if stem[:1].isalpha() else f"X{stem}": table}
    found = {key: value for key, value in found.items() if not patterns or _is_among(key, patterns)}
    frame.machine.spend(len(found))
    for key, value in found.items():
        frame.machine.made(value)
        if not nargout:
            frame.set(key, value)
    return found if nargout else None


def _table(name: str, row: Value, column: Value, frame: Frame) -> Value:
    content = frame.machine.disk.data([text(name)])
    frame.machine.spend(len(content) // 20)
    return table_in(content, whole(row), is_ragged=True)[:, whole(column) :]


builtin("csvread")(lambda name, row=0.0, column=0.0, *, frame: _table(name, row, column, frame))
builtin("dlmread")(lambda name, _="", row=0.0, column=0.0, *, frame: _table(name, row, column, frame))
builtin("importdata readmatrix")(lambda name, *, frame: table_in(frame.machine.disk.data([text(name)])))


@builtin("xlsread")
def _spreadsheet(name: Value, sheet: Value = 1.0, cells: Value = "", *, frame: Frame) -> Value:
    """The numbers and the texts of a range, each without the outer rows and columns that have none."""
    file = text(name)
    if isinstance(sheet, str) and ":" in sheet:
        sheet, cells = 1.0, sheet
    try:
        sheets = sheets_in(frame.machine.disk.data([file, f"{file}.xls", f"{file}.xlsx"]), file, MAX_ELEMENTS)
        title = sheet if isinstance(sheet, str) else dict(enumerate(sheets or (), 1)).get(whole(sheet), "")
        if not sheets or title not in sheets:
            raise MatlabError(f"'{file}' is no workbook, or has no such sheet")
        rows = [row for _, row in within(sheets[title], text(cells) or None)]
    except InputError as error:
        raise Failure(str(error)) from None
    frame.machine.spend(sum(map(len, sheets.values())))
    require_room(shape := (len(rows), max(map(len, rows), default=0)))
    values, words = np.full(shape, np.nan), np.full(shape, "", object)
    for i, row in enumerate(rows):
        for j, cell in enumerate(row):
            if isinstance(cell, int | float):
                values[i, j] = cell
            elif cell is not None:
                words[i, j] = str(cell)
    return _trimmed(values, ~np.isnan(values)), Cell(_trimmed(words, words != ""))


def _trimmed(table: np.ndarray, is_held: np.ndarray) -> np.ndarray:
    rows, columns = np.nonzero(is_held)
    return (
        table[rows.min() : rows.max() + 1, columns.min() : columns.max() + 1] if len(rows) else table[:0, :0]
    )


@builtin("save", "writer")
def _save(*words: str, frame: Frame) -> None:
    """Nothing is written, but a later `load` finds the variables."""
    name, *patterns = [word for word in words if not text(word).startswith("-")]
    path = name if posixpath.splitext(name)[1] or "-ascii" in words else _with_ending(name)
    frame.machine.disk.write(path, None)
    frame.machine.spend(len(frame.variables))
    if not {"-ascii", "-append", "-struct", "-regexp"} & set(words):
        chosen = {
            key: held for key, held in frame.variables.items() if not patterns or _is_among(key, patterns)
        }
        frame.machine.disk.write(
            path, {k: x.value() if isinstance(x, Shared) else x for k, x in chosen.items()}
        )


@builtin(_WRITERS, "writer")
def mark_as_written(*given: Value, frame: Frame) -> None:
    for name in given[:2]:
        with suppress(Failure):
            frame.machine.disk.write(text(name), None)


builtin("copyfile", "writer")(lambda _, *rest, frame: mark_as_written(*rest[:1], frame=frame))


@builtin("fopen", "writer")
def _open(name: Value, mode: str = "r", *_: Value, frame: Frame) -> NoReturn:
    if set(mode) & set("waWA+"):
        mark_as_written(name, frame=frame)
    raise Failure("hpcdsge does not run fopen")
