// Dense columns, stored one after the other. BLAS does the wide work; for a few columns its calls cost
// more than the arithmetic.

#include <cmath>

// Filled by compiled.py, which names the same members in the same order.
struct Blas {
  using Letter = const char*;
  using Int = const int&;
  using Number = const double&;
  void (*syrk)(Letter, Letter, Int, Int, Number, const double*, Int, Number, double*, Int);
  void (*gemm)(Letter, Letter, Int, Int, Int, Number, const double*, Int, const double*, Int, Number, double*, Int);
};

namespace {

// y[i] -= sum over k < n of weights[k] * columns[i + k * stride], for i from `from` to `to` - 1.
inline void subtract_columns(double* y, int from, int to, const double* columns, std::int64_t stride, int n,
                             const double* weights) {
  int i = from;
  for (; i + 16 <= to; i += 16) {
    Lanes low = lanes(y + i)[0], high = lanes(y + i)[1];
    for (int k = 0; k < n; ++k) {
      const Lanes* column = lanes(columns + k * stride + i);
      low -= weights[k] * column[0], high -= weights[k] * column[1];
    }
    lanes(y + i)[0] = low, lanes(y + i)[1] = high;
  }
  for (int k = 0; k < n; ++k)
    for (int j = i; j < to; ++j) y[j] -= weights[k] * columns[k * stride + j];
}

inline double dot(const double* x, const double* y, int n) {
  Lanes low, high;
  int i = 0;
  for (; i + 16 <= n; i += 16) low += lanes(x + i)[0] * lanes(y + i)[0], high += lanes(x + i)[1] * lanes(y + i)[1];
  low += high;
  double sum = low.sum();
  for (; i < n; ++i) sum += x[i] * y[i];
  return sum;
}

// Cholesky's method on at most 8 columns of height m.
bool eliminate_few(double* columns, int m, int n, std::int64_t stride) {
  for (int j = 0; j < n; ++j) {
    double *column = columns + j * stride, row[8];
    for (int k = 0; k < j; ++k) row[k] = columns[k * stride + j];
    subtract_columns(column, j, m, columns, stride, j, row);
    if (!(column[j] > 0)) return false;
    const double scale = 1 / std::sqrt(column[j]);
    for (int i = j; i < m; ++i) column[i] *= scale;
  }
  return true;
}

// Cholesky's method on (m, n) columns. Halving them leaves most of the work to the fast gemm.
bool eliminate(const Blas& blas, double* columns, int m, int n, int stride) {
  if (n <= 8) return eliminate_few(columns, m, n, stride);
  const int half = (n + 15) / 16 * 8;
  double *below = columns + half, *right = below + std::int64_t(half) * stride;
  if (!eliminate(blas, columns, m, half, stride)) return false;
  blas.gemm("N", "T", m - half, n - half, half, -1, below, stride, below, stride, 1, right, stride);
  return eliminate(blas, right, m - half, n - half, stride);
}

}  // namespace
