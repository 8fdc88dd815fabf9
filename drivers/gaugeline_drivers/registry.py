"""Finds the driver that a station file names."""

import hashlib
import sys
import traceback
from pathlib import Path
from types import ModuleType

from gaugeline_drivers import callables
from gaugeline_drivers.base import Driver
from gaugeline_drivers.keyboard import KeyboardDriver
from gaugeline_drivers.keys import suggest
from gaugeline_drivers.modbus.driver import ModbusDriver
from gaugeline_drivers.plc.driver import EtherNetIpDriver, OpcUaDriver, S7Driver
from gaugeline_drivers.text.driver import SerialDriver, VisaDriver

_BUILT_IN: dict[str, type] = {"visa": VisaDriver, "serial": SerialDriver, "modbus": ModbusDriver}
# These came after plug-ins were possible. An installed plug-in with the same name is used in their place.
_ADDED_LATER: dict[str, type] = {
    "keyboard": KeyboardDriver,
    "opcua": OpcUaDriver,
    "s7": S7Driver,
    "ethernet-ip": EtherNetIpDriver,
}
# The drivers that `load_beside` has loaded. Of two with one name, that of the file that was read last is used.
_beside: dict[str, type[Driver]] = {}


def driver_class(name: str) -> type[Driver]:
    """A built-in driver, one beside the station file, or one from the entry point group gaugeline.drivers."""
    if name == callables.DRIVER_NAME:
        return callables.CallableDriver
    if name in _BUILT_IN:
        return _checked(_BUILT_IN[name], name)
    if name in _beside:
        return _beside[name]
    from importlib.metadata import entry_points

    plugins = entry_points(group="gaugeline.drivers")
    if name not in plugins.names:
        if name in _ADDED_LATER:
            return _checked(_ADDED_LATER[name], name)
        cure = suggest(name, [*_BUILT_IN, *_ADDED_LATER, *plugins.names])
        raise ValueError(f"no driver is called {name!r}; {cure}")
    try:
        found = plugins[name].load()
    except Exception as error:
        raise ValueError(f"the plug-in driver {name!r} does not load ({error}); reinstall it") from None
    return _checked(found, name)


def plug_in_names() -> list[str]:
    from importlib.metadata import entry_points

    return sorted(entry_points(group="gaugeline.drivers").names - _BUILT_IN.keys())


def built_in_drivers() -> dict[str, type[Driver]]:
    """Without those whose place a plug-in takes."""
    replaced = plug_in_names()
    return {name: driver for name, driver in (_BUILT_IN | _ADDED_LATER).items() if name not in replaced}


def load_beside(name: str, folder: Path) -> None:
    """Make `module:Class`, from a Python file in this folder, known to `driver_class`. Raises ValueError."""
    module_name, _, class_name = name.partition(":")
    parts = module_name.removesuffix(".py").split(".")
    if not all(part.isidentifier() for part in [*parts, class_name]):
        raise ValueError('write it as "my_module:MyDriver", for the class MyDriver in my_module.py beside this file')
    path = folder.joinpath(*parts).with_suffix(".py")
    if not path.is_file():
        raise ValueError(f"there is no file {path}; put the driver's file beside the station file")
    names = vars(_run_module(path, folder))
    if class_name not in names:
        classes = [key for key, value in names.items() if isinstance(value, type) and issubclass(value, Driver)]
        raise ValueError(f"{path.name} has no class called {class_name!r}; {suggest(class_name, classes)}")
    _beside[name] = _checked(names[class_name], name)


def _run_module(path: Path, folder: Path) -> ModuleType:
    """The file is run once, and again when it has been edited."""
    source = path.read_bytes()
    # A name of its own keeps a file such as serial.py from taking the place of an installed package.
    name = f"{path.stem}_{hashlib.sha256(bytes(path) + source).hexdigest()[:12]}"
    if name in sys.modules:
        return sys.modules[name]
    module = ModuleType(name)
    module.__file__ = str(path)
    sys.modules[name] = module
    sys.path.append(str(folder))  # So that it can import the files beside it.
    try:
        exec(compile(source, path, "exec", dont_inherit=True), vars(module))
    except (Exception, SystemExit) as error:
        del sys.modules[name]
        lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(path)]
        where = f"{path.name}, line {lines[-1]}," if lines else path.name
        raise ValueError(f"{where} fails with {type(error).__name__}: {error}; correct that file") from None
    finally:
        sys.path.remove(str(folder))
    return module


def _checked(found: object, name: str) -> type[Driver]:
    if not (isinstance(found, type) and issubclass(found, Driver)):
        raise ValueError(f"the plug-in {name!r} must be a subclass of gaugeline.plugin.Driver")
    if found.__abstractmethods__:
        raise ValueError(f"the plug-in {name!r} lacks the method {min(found.__abstractmethods__)}; add it")
    return found
