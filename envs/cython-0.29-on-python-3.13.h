/* PyQG's kernel needs Cython 0.29, whose output calls three private functions that Python 3.13 changed. */
#define PY_SSIZE_T_CLEAN
#include <Python.h>

#if PY_VERSION_HEX >= 0x030D0000
#define _PyLong_AsByteArray(value, bytes, size, little, sign) _PyLong_AsByteArray(value, bytes, size, little, sign, 1)
#define _PyList_Extend(list, items) (PyList_Extend((PyObject *)(list), items) < 0 ? NULL : Py_None)
#define _PyInterpreterState_GetConfig(interpreter) (&(PyConfig){.optimization_level = 0})
#endif
