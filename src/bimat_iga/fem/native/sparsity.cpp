// Which spline functions live on which element, and so which entries a matrix has.

#include <algorithm>
#include <cstdint>
#include <numeric>
#include <vector>

// compiled.py fills these structures, and names the same members in the same order.

// Lists of numbers, one after the other, as in a CSR matrix.
struct Lists {
  int count;
  const int *starts, *members;

  const int* begin(int k) const { return members + starts[k]; }
  const int* end(int k) const { return members + starts[k + 1]; }
};

// Bezier extraction: each node of an element is a weighted sum of a few functions.
struct Extraction {
  int elements, functions;
  const int* nodes;  // (elements, 16)
  Lists of_nodes;    // the functions at each node
  const double* weights;

  // Calls action(b, function, weight) for each term of the element's Bezier nodes b.
  template <class Action>
  void each_term(std::int64_t e, Action action) const {
    for (int b = 0; b < 16; ++b) {
      const int node = nodes[16 * e + b];
      for (int k = of_nodes.starts[node]; k < of_nodes.starts[node + 1]; ++k)
        action(b, of_nodes.members[k], weights[k]);
    }
  }
};

// Writes the list of each element's functions.
extern "C" void list_functions(const Extraction* extraction, int* starts, int* functions) {
  std::vector<int> last_seen_on(extraction->functions, -1);
  int count = starts[0] = 0;
  for (int e = 0; e < extraction->elements; ++e) {
    extraction->each_term(e, [&](int, int function, double) {
      functions[count] = function;
      count += last_seen_on[function] != e;
      last_seen_on[function] = e;
    });
    starts[e + 1] = count;
  }
}

constexpr int JOIN_STRIDE = 4;  // Joining all would save MUMPS 3% of its arithmetic, for half as many entries again.

// Writes, for the rows first to last - 1, the rising list of the rows that share an element with each.
//   of_elements lists each element's rows, below `rows`. With `triangle`, a row lists none before itself.
//   Each row also lists itself, and every JOIN_STRIDE-th of the next joined[row] rows.
extern "C" void list_neighbours(const Lists* of_elements, int rows, int first, int last, bool triangle,
                                const int* joined, int* starts, int* neighbours) {
  // Turn the lists around, to each row's elements. That also sorts each element's rows, when they are turned back.
  const int entries = of_elements->starts[of_elements->count];
  std::vector<int> row_starts(rows + 1), elements(entries), sorted(entries);
  for (int k = 0; k < entries; ++k) ++row_starts[of_elements->members[k] + 1];
  std::partial_sum(row_starts.begin(), row_starts.end(), row_starts.begin());
  std::vector<int> next(row_starts);
  for (int e = 0; e < of_elements->count; ++e)
    for (auto row = of_elements->begin(e); row != of_elements->end(e); ++row) elements[next[*row]++] = e;
  next.assign(of_elements->starts, of_elements->starts + of_elements->count);
  for (int row = 0; row < rows; ++row)
    for (int k = row_starts[row]; k < row_starts[row + 1]; ++k) sorted[next[elements[k]]++] = row;

  std::vector<int> last_seen_in(rows, -1);
  const int* ends = of_elements->starts + 1;
  int count = starts[0] = 0;
  for (int row = first; row < last; ++row) {
    const int lowest = triangle ? row : 0;
    for (int other = row; other <= row + joined[row]; other += JOIN_STRIDE)
      neighbours[count++] = other, last_seen_in[other] = row;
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

// Writes the CSR pattern of the unknowns, where unknown components * f + c is component c of function f.
extern "C" void expand_pattern(const Lists* neighbours, int components, bool triangle, int* starts, int* columns) {
  int count = *starts++ = 0;
  for (int row = 0; row < neighbours->count; ++row)
    for (int c = 0; c < components; ++c) {
      for (auto other = neighbours->begin(row); other != neighbours->end(row); ++other) {
        const bool on_diagonal = triangle && other == neighbours->begin(row);
        for (int d = on_diagonal ? c : 0; d < components; ++d) columns[count++] = components * *other + d;
      }
      *starts++ = count;
    }
}

// Clears the rows and columns of the held unknowns, but for a diagonal, which is 1 where no form reaches it.
//   The lists are the rows from `first` on.
extern "C" void hold_unknowns(const Lists* columns, int first, const bool* held, double* values) {
  for (int k = 0; k < columns->count; ++k) {
    const int row = first + k;
    for (auto column = columns->begin(k); column != columns->end(k); ++column, ++values)
      if (held[row] | held[*column]) *values = row != *column ? 0 : *values ? *values : 1;
  }
}
