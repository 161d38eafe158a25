// Element loops around the kernels that DOLFIN compiles from the UFL forms.
//
// With the Bezier extraction M and the block diagonal matrix A of the separate elements, K = M^T A M (Kosta and
// Amir, section 2.3). It is summed element by element, so neither A nor M is ever formed.

#include <memory>

#include <ufc.h>

// A compiled linear form. Its coefficient k on element e starts at data[k] + e * sizes[k].
struct Kernel {
  const ufc::form* form;
  const double* const* data;
  const int* sizes;
};

// A bilinear form, as the sum of factor(c, d, j, i) * D_i u_c * D_j v_d over its quadrature points.
// Each D is the value, or the derivative by xi or eta; a form uses `kinds` of them.
struct Bilinear {
  Kernel moments;  // of each factor against DOLFIN's 16 cubics, ordered by d, c, j, i
  int components, kinds;
  const double* shapes;  // (16 Bernstein polynomials, kinds, 16 points)
  const double* duals;   // (16 moments, 16 points): turns moments into values times weights
};

// The rows of the functions first to last - 1, in the layout of expand_pattern.
struct Rows {
  int first, last, triangle;
  Lists neighbours;
  const int* starts;
  double* values;
};

namespace {

constexpr int POINTS = 16;

class Integrator {
 public:
  explicit Integrator(const Kernel& kernel)
      : kernel(kernel),
        coefficients(kernel.form->num_coefficients()),
        cell(kernel.form->create_default_cell_integral()),
        side(kernel.form->create_default_exterior_facet_integral()) {}

  // The form's vector on element e, or on its side eta = 0.
  void tabulate(std::int64_t e, double* vector) {
    static const double unit_square[8] = {0, 0, 0, 1, 1, 0, 1, 1};
    const std::size_t bottom_facet = 2;
    for (std::size_t k = 0; k < coefficients.size(); ++k) coefficients[k] = kernel.data[k] + e * kernel.sizes[k];
    if (cell)
      cell->tabulate_tensor(vector, coefficients.data(), unit_square, 0);
    else
      side->tabulate_tensor(vector, coefficients.data(), unit_square, bottom_facet, 0);
  }

 private:
  Kernel kernel;
  std::vector<const double*> coefficients;
  std::unique_ptr<ufc::cell_integral> cell;
  std::unique_ptr<ufc::exterior_facet_integral> side;
};

// The matrix of one element at a time, between the spline functions that live on it.
class ElementMatrix {
 public:
  ElementMatrix(const Extraction& extraction, const Bilinear& form)
      : extraction(extraction),
        form(form),
        integrator(form.moments),
        pairs(form.components * form.components),
        depth(form.kinds * POINTS),
        place(extraction.functions, -1),
        moments(pairs * form.kinds * depth),
        factors(moments.size()) {}

  // The element's functions, rising.
  std::vector<int> functions;

  // Component d of test function a, against component c of every trial function.
  const double* row(int a, int d, int c) const { return &matrix[(a * pairs + d * form.components + c) * width]; }

  // With `triangle`, trial functions before the test function may be left out.
  void compute(std::int64_t e, bool triangle) {
    find_factors(e);
    find_fluxes();
    // The matrix is the fluxes' transpose times the shapes. Four test functions at a time share each load of a shape.
    const int n = functions.size();
    matrix.resize(width * pairs * width);
    for (int pair = 0; pair < pairs; ++pair)
      for (int a = 0; a < n; a += 4)
        for (int b = triangle ? a / 8 * 8 : 0; b < n; b += 8) {
          Lanes first, second, third, fourth;
          const double *flux = &fluxes[pair * depth * width + a], *shape = &shapes[b];
          for (int k = 0; k < depth; ++k, flux += width, shape += width) {
            const Lanes trial = *lanes(shape);
            first += flux[0] * trial;
            second += flux[1] * trial;
            third += flux[2] * trial;
            fourth += flux[3] * trial;
          }
          const int step = pairs * width;
          double* out = &matrix[a * step + pair * width + b];
          *lanes(out) = first, *lanes(out + step) = second;
          *lanes(out + 2 * step) = third, *lanes(out + 3 * step) = fourth;
        }
  }

  // shapes, (kinds, points, functions), holds each function's D at the points.
  void find_shapes(std::int64_t e) {
    functions.clear();
    extraction.each_term(e, [&](int, int function, double) {
      if (place[function] < 0) place[function] = 0, functions.push_back(function);
    });
    std::sort(functions.begin(), functions.end());
    const int n = functions.size();
    width = (n + 7) / 8 * 8;
    for (int a = 0; a < n; ++a) place[functions[a]] = a;
    nets.assign(16 * width, 0.0);
    extraction.each_term(e, [&](int b, int function, double weight) { nets[b * width + place[function]] += weight; });
    for (int function : functions) place[function] = -1;

    shapes.resize(depth * width);
    for (int a = 0; a < width; a += 8)
      for (int k = 0; k < depth; k += 4) {
        Lanes first, second, third, fourth;
        for (int b = 0; b < 16; ++b) {
          const Lanes net = *lanes(&nets[b * width + a]);
          const double* bernstein = form.shapes + depth * b + k;
          first += bernstein[0] * net;
          second += bernstein[1] * net;
          third += bernstein[2] * net;
          fourth += bernstein[3] * net;
        }
        double* out = &shapes[k * width + a];
        *lanes(out) = first, *lanes(out + width) = second;
        *lanes(out + 2 * width) = third, *lanes(out + 3 * width) = fourth;
      }
  }

 private:
  // factors, (d, c, j, i, points): their values times the points' weights.
  void find_factors(std::int64_t e) {
    integrator.tabulate(e, moments.data());
    for (std::size_t k = 0; k < factors.size(); k += POINTS) {
      Lanes low, high;
      for (int m = 0; m < 16; ++m) {
        const Lanes* dual = lanes(form.duals + POINTS * m);
        low += moments[k + m] * dual[0];
        high += moments[k + m] * dual[1];
      }
      lanes(&factors[k])[0] = low, lanes(&factors[k])[1] = high;
    }
  }

  // fluxes, (d, c, i, points, test functions): the sum over j of factor * D_j v.
  void find_fluxes() {
    fluxes.resize(pairs * depth * width);
    Lanes* out = lanes(fluxes.data());
    for (int pair = 0; pair < pairs; ++pair)
      for (int k = 0; k < depth; ++k) {
        const double *factor = &factors[pair * form.kinds * depth + k], *test = &shapes[k % POINTS * width];
        for (int a = 0; a < width; a += 8) {
          Lanes sum;
          for (int j = 0; j < form.kinds; ++j) sum += factor[j * depth] * *lanes(test + j * POINTS * width + a);
          *out++ = sum;
        }
      }
  }

  Extraction extraction;
  Bilinear form;
  Integrator integrator;
  const int pairs, depth;
  int width = 0;  // the number of functions, rounded up to whole Lanes
  std::vector<int> place;
  std::vector<double> moments, factors, nets, shapes, fluxes, matrix;
};

}  // namespace

// Writes a linear form's vector of `size` numbers for each of `count` elements.
extern "C" void tabulate_vectors(const Kernel* kernel, int count, int size, double* vectors) {
  Integrator integrator(*kernel);
  for (std::int64_t e = 0; e < count; ++e) integrator.tabulate(e, vectors + size * e);
}

// Adds a bilinear form to the rows. The extraction's functions are numbered as the rows are.
extern "C" void assemble_matrix(const Extraction* extraction, const Bilinear* form, const Rows* rows) {
  ElementMatrix element(*extraction, *form);
  const int components = form->components;
  std::vector<int> offsets;
  for (int e = 0; e < extraction->elements; ++e) {
    element.find_shapes(e);
    const std::vector<int>& functions = element.functions;
    const int n = functions.size();
    const int begin = std::lower_bound(functions.begin(), functions.end(), rows->first) - functions.begin();
    const int end = std::lower_bound(functions.begin(), functions.end(), rows->last) - functions.begin();

    // Where function b stands in the rows of function a. Memory fetches those places while the matrix is computed.
    offsets.resize(n * n);
    for (int a = begin; a < end; ++a) {
      const int row = functions[a] - rows->first;
      const int* neighbours = rows->neighbours.begin(row);
      for (int b = rows->triangle ? a : 0, k = 0; b < n; ++b) {
        while (neighbours[k] != functions[b]) ++k;
        offsets[n * a + b] = components * k;
        for (int d = 0; d < components; ++d)
          __builtin_prefetch(rows->values + rows->starts[components * row + d] + components * k, 1);
      }
    }
    element.compute(e, rows->triangle);

    for (int a = begin; a < end; ++a)
      for (int d = 0; d < components; ++d) {
        // In a triangle, the row lacks the d entries before the diagonal.
        const int from = rows->triangle ? a : 0, lacking = rows->triangle ? d : 0;
        double* values = rows->values + rows->starts[components * (functions[a] - rows->first) + d] - lacking;
        for (int c = 0; c < components; ++c) {
          const double* entries = element.row(a, d, c);
          for (int b = from + (c < lacking); b < n; ++b) values[offsets[n * a + b] + c] += entries[b];
        }
      }
  }
}
