// Element loops around the kernels that DOLFIN compiles from the UFL forms.
//
// The discontinuous matrix A is block diagonal, so K = M^T A M is summed element by element and
// neither A nor M is ever formed. DOLFIN's elements are nodal: to_nodal, 16 x 16, takes Bezier
// coefficients to their degrees of freedom, which are ordered by component.

#include <algorithm>
#include <cstdint>
#include <memory>
#include <vector>

#include <ufc.h>

namespace {

const double unit_square[8] = {0, 0, 0, 1, 1, 0, 1, 1};
const std::size_t bottom_facet = 2;

// Eight numbers that the compiler keeps in vector registers, at any alignment.
typedef double Lanes __attribute__((vector_size(64), aligned(8), may_alias));

inline Lanes* lanes(double* numbers) { return reinterpret_cast<Lanes*>(numbers); }

// out, (2, 2, 8), is the product of two rows of 16, `apart` numbers apart, with a (16, 16) matrix.
inline void multiply(const double* rows, int apart, double* matrix, int stride, Lanes* out) {
  Lanes a = {}, b = {}, c = {}, d = {};
  for (int i = 0; i < 16; ++i) {
    const Lanes low = lanes(matrix + stride * i)[0], high = lanes(matrix + stride * i)[1];
    a += rows[i] * low, b += rows[i] * high;
    c += rows[apart + i] * low, d += rows[apart + i] * high;
  }
  out[0] = a, out[1] = b, out[2] = c, out[3] = d;
}

// Coefficient k of element e starts at data[k] + e * sizes[k].
struct Coefficients {
  const double* const* data;
  const int* sizes;
  std::vector<const double*> row;

  const double* const* of(std::int64_t e) {
    for (std::size_t k = 0; k < row.size(); ++k) row[k] = data[k] + e * sizes[k];
    return row.data();
  }
};

}  // namespace

// vectors, (count, 32): a linear form on each element, or on its side eta = 0.
extern "C" void tabulate_vectors(const ufc::form* form, int on_side, std::int64_t count,
                                 const double* const* data, const int* sizes, double* vectors) {
  Coefficients w{data, sizes, std::vector<const double*>(form->num_coefficients())};
  std::unique_ptr<ufc::cell_integral> cell(form->create_default_cell_integral());
  std::unique_ptr<ufc::exterior_facet_integral> side(form->create_default_exterior_facet_integral());
  for (std::int64_t e = 0; e < count; ++e) {
    if (on_side)
      side->tabulate_tensor(vectors + 32 * e, w.of(e), unit_square, bottom_facet, 0);
    else
      cell->tabulate_tensor(vectors + 32 * e, w.of(e), unit_square, 0);
  }
}

// Adds a bilinear form to the rows of the functions first to last - 1.
//   nodes, (count, 16), and the CSR matrix node_*, (nodes, functions), are the extraction.
//   row_start and columns are the sorted pattern of those rows, function by function.
//   values is the CSR data of the same pattern with each entry grown to 2 x 2.
extern "C" void assemble_matrix(const ufc::form* form, std::int64_t count, const double* const* data,
                                const int* sizes, const double* to_nodal, const int* nodes,
                                const int* node_start, const int* node_functions,
                                const double* node_weights, int functions, int first, int last,
                                const int* row_start, const int* columns, double* values) {
  Coefficients w{data, sizes, std::vector<const double*>(form->num_coefficients())};
  std::unique_ptr<ufc::cell_integral> cell(form->create_default_cell_integral());
  alignas(64) double A[32][32], nodal[16][16];
  for (int i = 0; i < 16; ++i)
    for (int b = 0; b < 16; ++b) nodal[b][i] = to_nodal[16 * i + b];
  std::vector<int> place(functions, -1), own;
  std::vector<double> C, Ct, left;

  for (std::int64_t e = 0; e < count; ++e) {
    const int* element = nodes + 16 * e;
    own.clear();
    for (int b = 0; b < 16; ++b)
      for (int k = node_start[element[b]]; k < node_start[element[b] + 1]; ++k)
        if (place[node_functions[k]] < 0) {
          place[node_functions[k]] = 0;
          own.push_back(node_functions[k]);
        }
    std::sort(own.begin(), own.end());
    const int n = own.size(), wide = (n + 15) / 16 * 16;
    for (int a = 0; a < n; ++a) place[own[a]] = a;

    // C, (n, 16), holds each function's degrees of freedom on the element; Ct is its transpose.
    C.assign(16 * (n + 1), 0.0);
    Ct.assign(16 * wide, 0.0);
    for (int b = 0; b < 16; ++b)
      for (int k = node_start[element[b]]; k < node_start[element[b] + 1]; ++k) {
        Lanes* row = lanes(&C[16 * place[node_functions[k]]]);
        for (int half = 0; half < 2; ++half) row[half] += node_weights[k] * lanes(nodal[b])[half];
      }
    for (int a = 0; a < n; ++a) {
      place[own[a]] = -1;
      for (int i = 0; i < 16; ++i) Ct[wide * i + a] = C[16 * a + i];
    }

    cell->tabulate_tensor(&A[0][0], w.of(e), unit_square, 0);
    // left, (4 blocks of A, n, 16), is C times each block.
    const int block_size = 16 * (n + 1);
    left.resize(4 * block_size);
    for (int c = 0; c < 4; ++c)
      for (int a = 0; a < n; a += 2)
        multiply(&C[16 * a], 16, &A[16 * (c / 2)][16 * (c % 2)], 32, lanes(&left[c * block_size + 16 * a]));

    for (int a = 0; a < n; ++a) {
      if (own[a] < first || own[a] >= last) continue;
      const int start = row_start[own[a] - first], length = row_start[own[a] - first + 1] - start;
      double* upper = values + 4 * std::int64_t(start);
      double* lower = upper + 2 * length;
      for (int from = 0, at = 0; from < n; from += 16) {
        alignas(64) double block[4][16];
        for (int c = 0; c < 4; c += 2)
          multiply(&left[c * block_size + 16 * a], block_size, &Ct[from], wide, lanes(block[c]));
        for (int b = 0; b < std::min(16, n - from); ++b) {
          while (columns[start + at] != own[from + b]) ++at;
          upper[2 * at] += block[0][b];
          upper[2 * at + 1] += block[1][b];
          lower[2 * at] += block[2][b];
          lower[2 * at + 1] += block[3][b];
        }
      }
    }
  }
}
