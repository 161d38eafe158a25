// Element loops around the kernels that DOLFIN compiles from the UFL forms.
//
// The discontinuous matrix A is block diagonal, so K = M^T A M is summed element by element and
// neither A nor M is ever formed.

#include <algorithm>
#include <cstdint>
#include <memory>
#include <vector>

#include <ufc.h>

// Filled by compiled.py, which names the same members in the same order.
struct Extraction {
  int elements, functions;
  const int* nodes;  // (elements, 16)
  const int *node_start, *node_functions;  // the CSR matrix (nodes, functions)
  const double* node_weights;

  // Calls action(b, function, weight) for each term of the element's Bezier nodes b.
  template <class Action>
  void each_term(std::int64_t e, Action action) const {
    for (int b = 0; b < 16; ++b) {
      const int node = nodes[16 * e + b];
      for (int k = node_start[node]; k < node_start[node + 1]; ++k) action(b, node_functions[k], node_weights[k]);
    }
  }
};

// A compiled linear form. Its coefficient k on element e starts at data[k] + e * sizes[k].
struct Form {
  const ufc::form* form;
  const double* const* data;
  const int* sizes;
};

namespace {

class Integrator {
 public:
  explicit Integrator(const Form& given)
      : given(given),
        w(given.form->num_coefficients()),
        cell(given.form->create_default_cell_integral()),
        side(given.form->create_default_exterior_facet_integral()) {}

  // The form's vector on element e, or on its side eta = 0.
  void tabulate(std::int64_t e, double* vector) {
    static const double unit_square[8] = {0, 0, 0, 1, 1, 0, 1, 1};
    const std::size_t bottom_facet = 2;
    for (std::size_t k = 0; k < w.size(); ++k) w[k] = given.data[k] + e * given.sizes[k];
    if (cell)
      cell->tabulate_tensor(vector, w.data(), unit_square, 0);
    else
      side->tabulate_tensor(vector, w.data(), unit_square, bottom_facet, 0);
  }

 private:
  Form given;
  std::vector<const double*> w;
  std::unique_ptr<ufc::cell_integral> cell;
  std::unique_ptr<ufc::exterior_facet_integral> side;
};

// The stiffness of one element at a time, between the spline functions that live on it.
class ElementStiffness {
 public:
  // moduli gives the moments of the factors of du_c/dxi_i dv_d/dxi_j, ordered by c, d, j, i.
  // tables, (16, 3, 16 Gauss points), has the Bernstein polynomials' derivatives and the moments' duals.
  ElementStiffness(const Extraction& extraction, const Form& moduli, const double* tables)
      : extraction(extraction), integrator(moduli), tables(tables), place(extraction.functions, -1) {}

  // The element's functions, in rising order of their numbers.
  std::vector<int> own;

  // Component c of own[a] against component d of own[b], for a <= b.
  double at(int a, int c, int b, int d) const { return matrix[(4 * a + 2 * c + d) * wide + b]; }

  void compute(std::int64_t e, const int* numbers) {
    gather_slopes(e, numbers);
    alignas(64) double moduli[4][2][2][16], flux[4][2][16];
    find_moduli(e, &moduli[0][0][0][0]);
    const int n = own.size();
    matrix.resize(4 * n * wide);
    for (int a = 0; a < n; ++a) {
      const Lanes* slope = lanes(&rows[32 * a]);
      for (int cd = 0; cd < 4; ++cd)
        for (int j = 0; j < 2; ++j)
          for (int half = 0; half < 2; ++half) {
            Lanes sum = lanes(moduli[cd][j][0])[half] * slope[half];
            sum += lanes(moduli[cd][j][1])[half] * slope[2 + half];
            lanes(flux[cd][j])[half] = sum;
          }
      for (int from = a / 8 * 8; from < n; from += 8) {
        Lanes xx, xy, yx, yy;
        const double* f = &flux[0][0][0];
        for (int k = 0; k < 32; ++k) {
          const Lanes other = *lanes(&columns[k * wide + from]);
          xx += f[k] * other, xy += f[32 + k] * other, yx += f[64 + k] * other, yy += f[96 + k] * other;
        }
        double* out = &matrix[4 * a * wide + from];
        *lanes(out) = xx, *lanes(out + wide) = xy, *lanes(out + 2 * wide) = yx, *lanes(out + 3 * wide) = yy;
      }
    }
  }

 private:
  // values, (16, 16): each factor at the Gauss points, times their weights.
  void find_moduli(std::int64_t e, double* values) {
    alignas(64) double moments[16][16];
    integrator.tabulate(e, &moments[0][0]);
    for (int k = 0; k < 16; k += 2) {
      Lanes a, b, c, d;
      for (int i = 0; i < 16; ++i) {
        const Lanes* dual = lanes(tables + 48 * i + 32);
        a += moments[k][i] * dual[0], b += moments[k][i] * dual[1];
        c += moments[k + 1][i] * dual[0], d += moments[k + 1][i] * dual[1];
      }
      Lanes* out = lanes(values + 16 * k);
      out[0] = a, out[1] = b, out[2] = c, out[3] = d;
    }
  }

  // rows, (n, 32), holds the derivatives of the element's functions; columns is its transpose.
  void gather_slopes(std::int64_t e, const int* numbers) {
    own.clear();
    extraction.each_term(e, [&](int, int function, double) {
      if (place[function] < 0) place[function] = 0, own.push_back(function);
    });
    std::sort(own.begin(), own.end(), [&](int f, int g) { return numbers[f] < numbers[g]; });
    const int n = own.size();
    wide = (n + 7) / 8 * 8;
    for (int a = 0; a < n; ++a) place[own[a]] = a;
    rows.assign(32 * wide, 0.0);
    extraction.each_term(e, [&](int b, int function, double weight) {
      Lanes *row = lanes(&rows[32 * place[function]]), *slope = lanes(tables + 48 * b);
      for (int k = 0; k < 4; ++k) row[k] += weight * slope[k];
    });
    columns.resize(32 * wide);
    for (int a = 0; a < wide; ++a)
      for (int k = 0; k < 32; ++k) columns[k * wide + a] = rows[32 * a + k];
    for (int& function : own) place[function] = -1, function = numbers[function];
  }

  Extraction extraction;
  Integrator integrator;
  const double* tables;
  std::vector<int> place;
  std::vector<double> rows, columns, matrix;
  int wide = 0;
};

}  // namespace

// vectors, (count, 32): a linear form on each element.
extern "C" void tabulate_vectors(const Form* form, int count, double* vectors) {
  Integrator integrator(*form);
  for (std::int64_t e = 0; e < count; ++e) integrator.tabulate(e, vectors + 32 * e);
}

// Adds the stiffness to the rows of the functions with the numbers first to last - 1.
//   row_start and columns are the sorted pattern of those rows, function by function.
//   values is the CSR data of the same pattern with each entry grown to 2 x 2.
extern "C" void assemble_matrix(const Extraction* extraction, const Form* moduli, const double* tables,
                                const int* numbers, int first, int last, const int* row_start, const int* columns,
                                double* values) {
  ElementStiffness element(*extraction, *moduli, tables);
  for (int e = 0; e < extraction->elements; ++e) {
    element.compute(e, numbers);
    const std::vector<int>& own = element.own;
    for (int a = 0, n = own.size(); a < n; ++a) {
      if (own[a] < first || own[a] >= last) continue;
      const int start = row_start[own[a] - first], length = row_start[own[a] - first + 1] - start;
      double* row = values + 4 * std::int64_t(start);
      for (int b = 0, at = 0; b < n; ++b) {
        while (columns[start + at] != own[b]) ++at;
        for (int c = 0; c < 2; ++c)
          for (int d = 0; d < 2; ++d)
            row[2 * (c * length + at) + d] += a <= b ? element.at(a, c, b, d) : element.at(b, d, a, c);
      }
    }
  }
}
