// Static condensation of a rank's elements, by the multifrontal Cholesky method (Duff and Reid 1983).
//
// Element matrices go straight into small dense fronts, so no sparse matrix is built or analysed.
// Matrices are stored by columns, and only their lower halves are read.

#include <chrono>

namespace {

// A front's matrix. The columns of its p pivots become part of the factor; the (r, r) rest goes to the parent.
struct Dense {
  int p, r;
  double *panel, *update;

  Dense(const Front& front, double* factor, double* update)
      : p(2 * (front.last - front.first)), r(2 * front.rest.size()), panel(factor + front.offset), update(update) {}

  int height() const { return p + r; }

  // Indexed by the front's rows.
  double* column(std::int64_t j) const { return j < p ? panel + j * height() : update + (j - p) * r - p; }
};

// What one factorization works with.
struct Sweep {
  const Blas& blas;
  const Dissection& tree;
  const std::vector<bool>& held;
  ElementStiffness element;
  double* factor;
  std::vector<int> rows, run_ends;
  std::chrono::duration<double> assembling{};

  // The front's first row for each of these rising numbers.
  void locate(const Front& front, const std::vector<int>& numbers) {
    rows.clear();
    auto later = front.rest.begin();
    for (int number : numbers) {
      if (number >= front.last)
        while (*later != number) ++later;
      rows.push_back(2 * (std::min(number, front.last) - front.first + (later - front.rest.begin())));
    }
  }

  void add_element(const Front& front, const Dense& dense, int e) {
    element.compute(e, tree.numbers.data());
    locate(front, element.own);
    for (int a = 0, n = rows.size(); a < n; ++a)
      for (int c = 0; c < 2; ++c) {
        double* column = dense.column(rows[a] + c);
        for (int b = a; b < n; ++b) *pair(column + rows[b]) += Pair{element.at(a, c, b, 0), element.at(a, c, b, 1)};
      }
  }

  // A child's rows lie in a few unbroken runs in its parent.
  void add_update(const Front& front, const Dense& dense, const Front& child, const double* update) {
    locate(front, child.rest);
    const int n = rows.size();
    run_ends.assign(n, n);
    for (int b = n - 2; b >= 0; --b) run_ends[b] = rows[b + 1] == rows[b] + 2 ? run_ends[b + 1] : b + 1;
    for (int a = 0; a < n; ++a) {
      double *x = dense.column(rows[a]), *y = dense.column(rows[a] + 1);
      const double *u = update + std::int64_t(4 * n) * a, *v = u + 2 * n;
      for (int b = a; b < n; b = run_ends[b]) {
        int row = rows[b], i = 2 * b;
        for (; i + 8 <= 2 * run_ends[b]; i += 8, row += 8)
          *lanes(x + row) += *lanes(u + i), *lanes(y + row) += *lanes(v + i);
        for (; i < 2 * run_ends[b]; i += 2, row += 2) *pair(x + row) += *pair(u + i), *pair(y + row) += *pair(v + i);
      }
    }
  }

  // Factors the front and those below it. Its update starts at `stack`, and theirs lie behind that.
  bool visit(const Front& front, double* stack) {
    const Dense dense(front, factor, stack);
    const int p = dense.p, r = dense.r, m = dense.height();
    std::fill_n(dense.panel, std::int64_t(p) * m, 0.0);
    for (int j = p; j < m; ++j) std::fill(dense.column(j) + j / 2 * 2, dense.column(j) + m, 0.0);
    for (int k : front.children) {
      const Front& child = tree.fronts[k];
      double* update = stack + std::int64_t(r) * r;
      if (!visit(child, update)) return false;
      add_update(front, dense, child, update);
    }
    const auto start = std::chrono::steady_clock::now();
    for (int e : front.elements) add_element(front, dense, e);
    assembling += std::chrono::steady_clock::now() - start;
    if (!p) return true;
    for (int j = 0; j < p; ++j)
      if (held[2 * front.first + j]) {
        for (int i = 0; i < j; ++i) dense.column(i)[j] = 0;
        std::fill(dense.column(j) + j, dense.column(j) + m, 0.0);
        dense.column(j)[j] = 1;
      }
    if (!eliminate(blas, dense.panel, m, p, m)) return false;
    if (r) blas.syrk("L", "N", r, p, -1, dense.panel + p, m, 1, dense.update, r);
    return true;
  }
};

}  // namespace

struct Plan {
  Dissection tree;
  std::vector<bool> held;  // by number and component
};

// fixed is (functions, 2). sizes receives the doubles that the factor and the stack need, and the
// number of functions that stay.
extern "C" Plan* create_plan(const Extraction* extraction, const int* keys, const bool* stay, const bool* fixed,
                             std::int64_t* sizes) {
  Plan* plan = new Plan{Dissection(*extraction, keys, stay), {}};
  for (int function : plan->tree.order)
    plan->held.insert(plan->held.end(), fixed + 2 * function, fixed + 2 * function + 2);
  std::vector<std::int64_t> stacks;
  sizes[0] = 0;
  for (Front& front : plan->tree.fronts) {
    const std::int64_t p = 2 * (front.last - front.first), r = 2 * front.rest.size();
    front.offset = sizes[0], sizes[0] += p * (p + r);
    std::int64_t below = 0;
    for (int child : front.children) below = std::max(below, stacks[child]);
    stacks.push_back(r * r + below);
  }
  sizes[1] = stacks.back(), sizes[2] = plan->tree.fronts.back().rest.size();
  return plan;
}

extern "C" void destroy_plan(Plan* plan) { delete plan; }

// Leaves the condensed stiffness of the functions that stay at the start of the stack. Returns the
// seconds that went to the elements, or -1 if the matrix is not positive definite.
extern "C" double condense(const Plan* plan, const Blas* blas, const Extraction* extraction, const Form* moduli,
                           const double* tables, double* factor, double* stack) {
  Sweep sweep{*blas, plan->tree, plan->held, ElementStiffness(*extraction, *moduli, tables), factor};
  return sweep.visit(plan->tree.fronts.back(), stack) ? sweep.assembling.count() : -1;
}

// Works in place on (functions, 2) values. Forward, it carries the loads to the functions that stay;
// backward, it finds the other displacements from theirs.
extern "C" void substitute(const Plan* plan, double* factor, int forward, double* values) {
  const Dissection& tree = plan->tree;
  std::vector<double*> places;
  std::vector<double> x;
  for (int k = 0, count = tree.fronts.size(); k < count; ++k) {
    const Front& front = tree.fronts[forward ? k : count - 1 - k];
    const Dense dense(front, factor, nullptr);
    const int p = dense.p, r = dense.r, m = dense.height();
    if (!p) continue;
    places.clear(), x.resize(m);
    for (int number = front.first; number < front.last; ++number) places.push_back(values + 2 * tree.order[number]);
    for (int number : front.rest) places.push_back(values + 2 * tree.order[number]);
    for (int a = 0; a < m / 2; ++a) *pair(&x[2 * a]) = *pair(places[a]);
    for (int j = 0; j < p; ++j)
      if (plan->held[2 * front.first + j]) x[j] = 0;
    if (forward) {
      for (int block = 0; block < p; block += 8) {
        const int end = std::min(block + 8, p);
        for (int j = block; j < end; ++j) {
          x[j] /= dense.column(j)[j];
          for (int i = j + 1; i < end; ++i) x[i] -= x[j] * dense.column(j)[i];
        }
        subtract_columns(x.data(), end, m, dense.column(block), m, end - block, &x[block]);
      }
    } else {
      for (int j = p - 1; j >= 0; --j)
        x[j] = (x[j] - dot(dense.column(j) + j + 1, x.data() + j + 1, m - j - 1)) / dense.column(j)[j];
    }
    for (int a = 0; a < m / 2; ++a) *pair(places[a]) = *pair(&x[2 * a]);
  }
}
