// The Python face of the solver: see _kernel.pyi. It uses only the stable ABI, and not NumPy's.
#include <Python.h>

#include <chrono>
#include <cstring>
#include <deque>
#include <stdexcept>

#include "matrix_block.hpp"
#include "scalars.hpp"
#include "solver.hpp"
#include "vector_block.hpp"

namespace lowrank {
namespace {

struct PythonError {};  // an exception is already set

// Borrows C-contiguous arrays, and checks their types and shapes.
class Arrays {
  public:
    ~Arrays() {
        for (Py_buffer& view : views) PyBuffer_Release(&view);
    }

    // An extent of -1 stands for any. So does a null format.
    const Py_buffer& borrow(PyObject* array, const char* format,
                            std::initializer_list<Py_ssize_t> shape, int flags = 0) {
        Py_buffer& view = views.emplace_back();
        if (PyObject_GetBuffer(array, &view, PyBUF_C_CONTIGUOUS | PyBUF_FORMAT | flags) < 0) {
            views.pop_back();
            throw PythonError{};
        }
        const bool fits =
            view.ndim == static_cast<int>(shape.size()) &&
            std::equal(shape.begin(), shape.end(), view.shape,
                       [](auto wanted, auto found) { return wanted < 0 || wanted == found; });
        if (!fits || (format && std::strcmp(view.format, format) != 0))
            throw std::invalid_argument("an array has the wrong type or shape");
        return view;
    }

    double* numbers(PyObject* array, std::initializer_list<Py_ssize_t> shape, bool complex = false,
                    int flags = 0) {
        return static_cast<double*>(borrow(array, complex ? "Zd" : "d", shape, flags).buf);
    }

  private:
    std::deque<Py_buffer> views;
};

std::unique_ptr<Scalars> read_scalars(PyObject* tuple, int m, Arrays& arrays) {
    PyObject *places, *values, *quadratic, *nonneg, *output;
    if (!PyArg_ParseTuple(tuple, "OOOOO", &places, &values, &quadratic, &nonneg, &output))
        throw PythonError{};
    const Py_buffer& signs = arrays.borrow(nonneg, "?", {-1});
    const Py_buffer& indices = arrays.borrow(places, "i", {2, -1});
    const Py_ssize_t count = signs.shape[0], entries = indices.shape[1];
    const int *row = static_cast<int*>(indices.buf), *column = row + entries;
    const double* value = arrays.numbers(values, {entries});
    const double* curvature = arrays.numbers(quadratic, {count});

    std::vector<Scalar> columns(count);
    for (Py_ssize_t j = 0; j < count; ++j) {
        columns[j].nonneg = static_cast<bool*>(signs.buf)[j];
        columns[j].quadratic = curvature[j];
    }
    for (Py_ssize_t e = 0; e < entries; ++e) {
        if (row[e] < (e ? row[e - 1] : 0) || row[e] > m || column[e] < 0 || column[e] >= count)
            throw std::invalid_argument("an entry is out of range or out of order");
        if (row[e] == m)
            columns[column[e]].cost = value[e];
        else if (value[e] != 0)
            columns[column[e]].entries.push_back({row[e], value[e]});
    }
    double* out = arrays.numbers(output, {count}, false, PyBUF_WRITABLE);
    return std::make_unique<Scalars>(std::move(columns), m, out);
}

void read_stack(PyObject* tuple, int m, Arrays& arrays, Workspace& work, Parts& parts) {
    PyObject *factors, *weights, *shift, *linear, *output;
    if (!PyArg_ParseTuple(tuple, "OOOOO", &factors, &weights, &shift, &linear, &output))
        throw PythonError{};
    const Py_buffer& view = arrays.borrow(factors, nullptr, {-1, -1, -1});
    const int g = view.shape[0], k = view.shape[1], n = view.shape[2];
    const bool complex = view.format[0] == 'Z', vector = linear != Py_None;
    BlockData data{n,
                   k,
                   m,
                   complex,
                   arrays.numbers(factors, {g, k, n}, complex),
                   arrays.numbers(weights, {g, m + 1, k}),
                   arrays.numbers(shift, {g, m + 1}),
                   vector ? arrays.numbers(linear, {g, m + 1, n}, complex) : nullptr,
                   vector ? arrays.numbers(output, {g, n}, complex, PyBUF_WRITABLE)
                          : arrays.numbers(output, {g, n, n}, complex, PyBUF_WRITABLE)};
    for (int j = 0; j < g && n > 0; ++j) {
        if (vector)
            parts.push_back(std::make_unique<VectorBlock>(data, work));
        else
            parts.push_back(std::make_unique<MatrixBlock>(data, work));
        data.factors += k * data.row_length();
        data.weights += ptrdiff_t{m + 1} * k;
        data.shift += m + 1;
        if (vector) data.linear += (m + 1) * data.row_length();
        data.output += (vector ? 1 : n) * data.row_length();
    }
}

// Lets other threads run, and comes back only to report progress or to look for Ctrl-C.
class Watch {
  public:
    Watch(int iteration_limit, double time_limit, PyObject* report)
        : iteration_limit(iteration_limit),
          time_limit(time_limit),
          report(report),
          thread(PyEval_SaveThread()) {}
    ~Watch() { PyEval_RestoreThread(thread); }

    bool proceed(const Progress& now) {
        const double seconds = std::chrono::duration<double>(Clock::now() - began).count();
        if (report != Py_None || seconds > last_visit + 0.1) {
            last_visit = seconds;
            PyEval_RestoreThread(thread);
            const bool fine = PyErr_CheckSignals() == 0 && tell(now);
            thread = PyEval_SaveThread();
            if (!fine) throw PythonError{};
        }
        return now.iteration < iteration_limit && seconds < time_limit;
    }

  private:
    using Clock = std::chrono::steady_clock;

    bool tell(const Progress& now) const {
        if (report == Py_None) return true;
        PyObject* result = PyObject_CallFunction(report, "idddd", now.iteration, now.objective,
                                                 now.primal_error, now.dual_error, now.gap);
        Py_XDECREF(result);
        return result != nullptr;
    }

    const int iteration_limit;
    const double time_limit;
    PyObject* const report;
    PyThreadState* thread;
    const Clock::time_point began = Clock::now();
    double last_visit = 0;
};

PyObject* run(PyObject* arguments) {
    PyObject *constant, *equalities, *duals, *scalars, *stacks, *report;
    Accuracy accuracy;
    int iteration_limit;
    double time_limit;
    if (!PyArg_ParseTuple(arguments, "(OOO)O!O!(ddidO)", &constant, &equalities, &duals,
                          &PyTuple_Type, &scalars, &PyList_Type, &stacks, &accuracy.aim,
                          &accuracy.tolerance, &iteration_limit, &time_limit, &report))
        throw PythonError{};

    Arrays arrays;
    const Py_buffer& kinds = arrays.borrow(equalities, "?", {-1});
    const int m = kinds.shape[0];
    const double* constants = arrays.numbers(constant, {m + 1});
    std::vector<Workspace> workspaces(PyList_Size(stacks));
    Problem problem{{},
                    {},
                    Vector(constants, constants + m),
                    static_cast<bool*>(kinds.buf),
                    arrays.numbers(duals, {m}, false, PyBUF_WRITABLE)};
    problem.constant.push_back(0);
    for (size_t i = 0; i < workspaces.size(); ++i)
        read_stack(PyList_GetItem(stacks, i), m, arrays, workspaces[i], problem.parts);
    auto scalar_part = read_scalars(scalars, m, arrays);
    problem.flat = scalar_part->flat();
    problem.parts.push_back(std::move(scalar_part));

    const Outcome outcome = [&] {
        Watch watch(iteration_limit, time_limit, report);
        return solve(problem, accuracy, [&](const Progress& now) { return watch.proceed(now); });
    }();
    const char* const names[] = {"solved", "infeasible", "unbounded", "limit", "stalled"};
    return Py_BuildValue("sid", names[static_cast<int>(outcome.stop)], outcome.iterations,
                         outcome.error);
}

PyObject* solve_from_python(PyObject*, PyObject* arguments) {
    try {
        return run(arguments);
    } catch (const PythonError&) {
        return nullptr;
    } catch (const std::bad_alloc&) {
        return PyErr_NoMemory();
    } catch (const std::exception& error) {
        PyErr_SetString(PyExc_ValueError, error.what());
        return nullptr;
    }
}

PyMethodDef methods[] = {{"solve", solve_from_python, METH_VARARGS, "Solve one conic form."}, {}};
PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_kernel", "The compiled interior-point method.",
                          0, methods};

}  // namespace
}  // namespace lowrank

PyMODINIT_FUNC PyInit__kernel() {
    return PyModule_Create(&lowrank::definition);
}
