// This file finds the sparsity pattern of a matrix on a spline mesh, and applies Dirichlet conditions to its values.
//
// Two spline functions are neighbours, and couple in the matrix, if both live on some element. A row is a function's
// position in the order of elimination. The caller allocates every output array. Duplicates are dropped without a
// branch: each candidate is written, but the count only advances if it is new, so the outputs need one spare entry.

#include <algorithm>
#include <cstdint>
#include <numeric>
#include <vector>

// compiled.py fills these structures, and names the same members in the same order.

// These lists of integers are stored as the rows of a CSR matrix are.
struct Lists {
  int count;
  const int *starts, *members;

  const int* begin(int k) const { return members + starts[k]; }
  const int* end(int k) const { return members + starts[k + 1]; }
};

// In a Bezier extraction, each node of an element is a weighted sum of a few functions.
struct Extraction {
  int elements, functions;
  const int* nodes;       // This (elements, 16) table has each element's Bezier nodes.
  Lists at_nodes;         // List n has the functions at node n.
  const double* weights;  // Each member of those lists has this weight.

  // Calls action(b, function, weight) for each term of the sums at element e's nodes b = 0 to 15.
  template <class Action>
  void each_term(std::int64_t e, Action action) const {
    for (int b = 0; b < 16; ++b) {
      const int node = nodes[16 * e + b];
      for (int k = at_nodes.starts[node]; k < at_nodes.starts[node + 1]; ++k)
        action(b, at_nodes.members[k], weights[k]);
    }
  }
};

// Writes the list of each element's functions, in CSR form.
extern "C" void list_functions(const Extraction* extraction, int* starts, int* functions) {
  std::vector<int> last_seen_on(extraction->functions, -1);
  int count = 0;
  starts[0] = 0;
  for (int e = 0; e < extraction->elements; ++e) {
    extraction->each_term(e, [&](int, int function, double) {
      functions[count] = function;
      count += last_seen_on[function] != e;
      last_seen_on[function] = e;
    });
    starts[e + 1] = count;
  }
}

// Joining every row would save MUMPS another 3% of its arithmetic, but add half as many entries again.
constexpr int JOIN_STRIDE = 4;

// Writes the sorted list of the neighbours of each of the rows first to last - 1, in CSR form.
//   `of_elements` lists each element's rows, which are below `rows`. With `triangle`, a row lists none before itself.
//   A row also lists itself, and every JOIN_STRIDE-th of the next joined[row] rows, which steers the solver's ordering.
extern "C" void list_neighbours(const Lists* of_elements, int rows, int first, int last, bool triangle,
                                const int* joined, int* starts, int* neighbours) {
  // Transpose the lists by a counting sort, which gives each row's elements.
  const int entries = of_elements->starts[of_elements->count];
  std::vector<int> row_starts(rows + 1), elements(entries);
  for (int k = 0; k < entries; ++k) ++row_starts[of_elements->members[k] + 1];
  std::partial_sum(row_starts.begin(), row_starts.end(), row_starts.begin());
  std::vector<int> next(row_starts);
  for (int e = 0; e < of_elements->count; ++e)
    for (auto row = of_elements->begin(e); row != of_elements->end(e); ++row) elements[next[*row]++] = e;

  // Transpose them back, which gives each element's rows in rising order.
  std::vector<int> sorted(entries);
  next.assign(of_elements->starts, of_elements->starts + of_elements->count);
  for (int row = 0; row < rows; ++row)
    for (int k = row_starts[row]; k < row_starts[row + 1]; ++k) sorted[next[elements[k]]++] = row;

  // Collect each row's neighbours from its elements, reading each element's rows downward to the lowest that counts.
  std::vector<int> last_seen_in(rows, -1);
  const int* ends = of_elements->starts + 1;
  int count = 0;
  starts[0] = 0;
  for (int row = first; row < last; ++row) {
    const int lowest = triangle ? row : 0;
    for (int other = row; other <= row + joined[row]; other += JOIN_STRIDE) {
      neighbours[count++] = other;
      last_seen_in[other] = row;
    }
    for (int k = row_starts[row]; k < row_starts[row + 1]; ++k) {
      const int e = elements[k];
      for (int j = ends[e] - 1; j >= of_elements->starts[e] && sorted[j] >= lowest; --j) {
        neighbours[count] = sorted[j];
        count += last_seen_in[sorted[j]] != row;
        last_seen_in[sorted[j]] = row;
      }
    }
    std::sort(neighbours + starts[row - first], neighbours + count);
    starts[row - first + 1] = count;
  }
}

// Expands the rows' neighbours to the CSR pattern of the unknowns. Unknown components * r + c is component c of row r.
extern "C" void expand_pattern(const Lists* neighbours, int components, bool triangle, int* starts, int* columns) {
  int count = 0;
  starts[0] = 0;
  for (int row = 0; row < neighbours->count; ++row)
    for (int c = 0; c < components; ++c) {
      for (auto other = neighbours->begin(row); other != neighbours->end(row); ++other) {
        // In a triangle, a row's first neighbour is itself, and that block starts at the diagonal.
        const bool on_diagonal = triangle && other == neighbours->begin(row);
        for (int d = on_diagonal ? c : 0; d < components; ++d) columns[count++] = components * *other + d;
      }
      starts[components * row + c + 1] = count;
    }
}

// Zeroes the rows and columns of the fixed unknowns. Their diagonal entries stay, or become 1 if they were zero.
//   `columns` is the pattern of the unknowns from `first` on, and `values` has the same order.
extern "C" void apply_dirichlet(const Lists* columns, int first, const bool* fixed, double* values) {
  double* value = values;
  for (int k = 0; k < columns->count; ++k) {
    const int row = first + k;
    for (auto column = columns->begin(k); column != columns->end(k); ++column, ++value) {
      if (!fixed[row] && !fixed[*column]) continue;
      if (row != *column)
        *value = 0;
      else if (*value == 0)
        *value = 1;
    }
  }
}
