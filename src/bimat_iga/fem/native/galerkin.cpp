// This file computes the Galerkin product P^T H P, which gives multigrid the matrix of its next coarser level.
//
// H has a small dense block for each pair of functions, with an entry for each pair of components. P treats all
// components alike, so it has one number for such a pair. A general sparse product would search for each entry of a
// block anew, and store P^T H besides. The struct Lists comes from sparsity.cpp, which is compiled before this file.

// In a sparse matrix, list r has the columns of row r. Each entry has `width` values, which follow one another.
struct Sparse {
  Lists columns;
  const double* values;
  int width;
};

namespace {

// One sparse row is summed here, term by term (Gustavson 1978).
class RowSum {
 public:
  std::vector<int> columns;  // These have had a term.

  RowSum(int length, int width) : width(width), has_term(length), values(std::size_t(length) * width) {}

  double* at(int column) { return values.data() + std::size_t(column) * width; }

  void add(int column, double factor, const double* term) {
    double* sum = at(column);
    if (!has_term[column]) {
      has_term[column] = true;
      columns.push_back(column);
      std::fill_n(sum, width, 0.0);
    }
    for (int k = 0; k < width; ++k) sum[k] += factor * term[k];
  }

  void clear() {
    for (int column : columns) has_term[column] = false;
    columns.clear();
  }

 private:
  const int width;
  std::vector<char> has_term;
  std::vector<double> values;
};

}  // namespace

// Writes the product in CSR form, with sorted columns. `restriction` is P^T, and `prolongation` is P.
//   If H has the width 0, only `starts` is written. That tells the caller how long the other two arrays must be.
extern "C" void galerkin_product(const Sparse* restriction, const Sparse* matrix, const Sparse* prolongation,
                                 int* starts, int* columns, double* values) {
  const Lists &r = restriction->columns, &h = matrix->columns, &p = prolongation->columns;
  const int width = matrix->width;
  RowSum restricted(p.count, width), product(r.count, width);
  starts[0] = 0;
  for (int row = 0; row < r.count; ++row) {
    for (int i = r.starts[row]; i < r.starts[row + 1]; ++i)
      for (std::int64_t j = h.starts[r.members[i]]; j < h.starts[r.members[i] + 1]; ++j)
        restricted.add(h.members[j], restriction->values[i], matrix->values + width * j);

    for (int fine : restricted.columns)
      for (int k = p.starts[fine]; k < p.starts[fine + 1]; ++k)
        product.add(p.members[k], prolongation->values[k], restricted.at(fine));

    starts[row + 1] = starts[row] + product.columns.size();
    if (width > 0) {
      std::sort(product.columns.begin(), product.columns.end());
      for (int column : product.columns) {
        *columns++ = column;
        values = std::copy_n(product.at(column), width, values);
      }
    }
    restricted.clear();
    product.clear();
  }
}
