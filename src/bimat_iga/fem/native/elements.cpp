// This file assembles matrices and vectors on a spline mesh, around the kernels that DOLFIN compiles from UFL forms.
//
// With the Bezier extraction M and the block diagonal matrix A of the separate elements, K = M^T A M (Kosta and
// Amir, section 2.3). It is summed element by element, so neither A nor M is ever formed.
//
// A bilinear form is written as a sum over the 16 quadrature points of
//
//     factor(d, c, j, i) * D_j v_d * D_i u_c,
//
// where d and c are components of the test function v and the trial function u. Each D is one kind of derivative: the
// value itself, or the derivative by xi or by eta. An element's matrix then takes three steps:
//
//     shapes:  apply each D to each spline function of the element, at the points;
//     fluxes:  sum factor * D_j v over j, for each test function;
//     matrix:  multiply the fluxes by the shapes.
//
// Lanes, a vector of eight doubles, comes from lanes.cpp. Lists and Extraction come from sparsity.cpp.

#include <algorithm>
#include <memory>

#include <ufc.h>

// A kernel is a compiled linear form. Its coefficient k on element e starts at data[k] + e * sizes[k].
struct Kernel {
  const ufc::form* form;
  const double* const* data;
  const int* sizes;
};

// DOLFIN can integrate but not sample, so a bilinear form's factors are recovered from their moments.
struct Bilinear {
  Kernel moments;         // This integrates each factor against DOLFIN's 16 cubics, in the order d, c, j, i.
  int components, kinds;  // The field has this many components, and the form uses this many kinds of D.
  const double* shapes;   // This (16, kinds, 16 points) table has each D of each Bernstein polynomial.
  const double* duals;    // This (16 moments, 16 points) matrix turns moments into values times quadrature weights.
  // A form that is not compiled gives those weighted values itself, for the factors that are not zero.
  int given;             // There are this many of them, or none if the form is compiled.
  const int* places;     // Each has this place in the order d, c, j, i.
  const double* values;  // These are their (elements, given, 16 points) values.
};

// These are the CSR rows of the functions first to last - 1, with the pattern that expand_pattern gives them.
struct Rows {
  int first, last;
  int triangle;       // If this is set, only the upper triangle is stored.
  Lists neighbours;   // List k has the sorted functions that share an element with the function first + k.
  const int* starts;  // The row of component d of that function starts at values + starts[components * k + d].
  double* values;
};

namespace {

constexpr int POINTS = 16;

// An integrator runs a kernel on one element at a time, whose reference cell is the unit square.
class Integrator {
 public:
  explicit Integrator(const Kernel& kernel)
      : kernel(kernel),
        coefficients(kernel.form->num_coefficients()),
        cell(kernel.form->create_default_cell_integral()),
        side(kernel.form->create_default_exterior_facet_integral()) {}

  // Writes the form's vector on element e. A form over sides is integrated over the side eta = 0.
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

// Stores four vectors, `stride` doubles apart.
inline void store_four(double* out, int stride, const Lanes& a, const Lanes& b, const Lanes& c, const Lanes& d) {
  *lanes(out) = a;
  *lanes(out + stride) = b;
  *lanes(out + 2 * stride) = c;
  *lanes(out + 3 * stride) = d;
}

// This holds the matrix of one element at a time, between the spline functions that live on it.
// Call find_shapes and then compute. The functions run fastest in every array, eight to a vector.
class ElementMatrix {
 public:
  ElementMatrix(const Extraction& extraction, const Bilinear& form)
      : extraction(extraction),
        form(form),
        integrator(form.given ? nullptr : new Integrator(form.moments)),
        pairs(form.components * form.components),
        samples(form.kinds * POINTS),
        local_index(extraction.functions, -1),
        moments(pairs * form.kinds * samples),
        factors(moments.size()) {}

  // These functions live on the element, in rising order. The local indices a and b count through them.
  std::vector<int> functions;

  // Returns the entries of component d of test function a, against component c of every trial function.
  const double* row(int a, int d, int c) const { return &matrix[(a * pairs + d * form.components + c) * width]; }

  // Finds the element's functions, and their shapes as (kinds, points, functions).
  void find_shapes(std::int64_t e) {
    find_bezier_coefficients(e);
    shapes.resize(samples * width);
    // Four samples at a time share each load of the coefficients.
    for (int a = 0; a < width; a += 8)
      for (int k = 0; k < samples; k += 4) {
        Lanes first, second, third, fourth;
        for (int node = 0; node < 16; ++node) {
          const Lanes coefficients = *lanes(&bezier[node * width + a]);
          const double* bernstein = form.shapes + samples * node + k;
          first += bernstein[0] * coefficients;
          second += bernstein[1] * coefficients;
          third += bernstein[2] * coefficients;
          fourth += bernstein[3] * coefficients;
        }
        store_four(&shapes[k * width + a], width, first, second, third, fourth);
      }
  }

  // Computes the matrix, as (test functions, d, c, trial functions). With `triangle`, those with b < a may be missing.
  void compute(std::int64_t e, bool triangle) {
    find_factors(e);
    find_fluxes();
    const int n = functions.size();
    matrix.resize(width * pairs * width);
    // Four test functions at a time share each load of eight trial functions' shapes.
    for (int pair = 0; pair < pairs; ++pair)
      for (int a = 0; a < n; a += 4) {
        const int first_trial = triangle ? a / 8 * 8 : 0;
        for (int b = first_trial; b < n; b += 8) {
          Lanes first, second, third, fourth;
          const double* flux = &fluxes[pair * samples * width + a];
          const double* shape = &shapes[b];
          for (int k = 0; k < samples; ++k, flux += width, shape += width) {
            const Lanes trial = *lanes(shape);
            first += flux[0] * trial;
            second += flux[1] * trial;
            third += flux[2] * trial;
            fourth += flux[3] * trial;
          }
          store_four(&matrix[(a * pairs + pair) * width + b], pairs * width, first, second, third, fourth);
        }
      }
  }

 private:
  // Lists the element's functions, and gathers their Bezier coefficients as (16 nodes, functions).
  void find_bezier_coefficients(std::int64_t e) {
    functions.clear();
    extraction.each_term(e, [&](int, int function, double) {
      if (local_index[function] >= 0) return;
      local_index[function] = 0;  // This only marks the function as seen.
      functions.push_back(function);
    });
    std::sort(functions.begin(), functions.end());
    const int n = functions.size();
    width = (n + 7) / 8 * 8;
    for (int a = 0; a < n; ++a) local_index[functions[a]] = a;

    bezier.assign(16 * width, 0.0);
    extraction.each_term(
        e, [&](int node, int function, double weight) { bezier[node * width + local_index[function]] += weight; });
    for (int function : functions) local_index[function] = -1;
  }

  // Finds the factors' values times the quadrature weights, as (d, c, j, i, points). The 16 points are two vectors.
  void find_factors(std::int64_t e) {
    if (form.given) {
      for (int k = 0; k < form.given; ++k)
        std::copy_n(form.values + POINTS * (e * form.given + k), POINTS, &factors[POINTS * form.places[k]]);
      return;
    }
    integrator->tabulate(e, moments.data());
    for (std::size_t k = 0; k < factors.size(); k += POINTS) {
      Lanes low, high;
      for (int m = 0; m < 16; ++m) {
        const Lanes* dual = lanes(form.duals + POINTS * m);
        low += moments[k + m] * dual[0];
        high += moments[k + m] * dual[1];
      }
      *lanes(&factors[k]) = low;
      *lanes(&factors[k + 8]) = high;
    }
  }

  // Finds the fluxes, which are the sums over j of factor * D_j v, as (d, c, i, points, test functions).
  void find_fluxes() {
    fluxes.resize(pairs * samples * width);
    Lanes* out = lanes(fluxes.data());
    for (int pair = 0; pair < pairs; ++pair)
      for (int k = 0; k < samples; ++k) {
        const double *factor = &factors[pair * form.kinds * samples + k];
        const int point = k % POINTS;
        const double* test = &shapes[point * width];
        for (int a = 0; a < width; a += 8) {
          Lanes sum;
          for (int j = 0; j < form.kinds; ++j) sum += factor[j * samples] * *lanes(test + j * POINTS * width + a);
          *out++ = sum;
        }
      }
  }

  Extraction extraction;
  Bilinear form;
  std::unique_ptr<Integrator> integrator;
  const int pairs;               // There are this many pairs of components (d, c).
  const int samples;             // Each function has this many shapes: each kind of D at each point.
  int width = 0;                 // This is the number of functions, rounded up to whole vectors.
  std::vector<int> local_index;  // This maps the mesh's functions to the element's, and is -1 between elements.
  std::vector<double> moments, factors, bezier, shapes, fluxes, matrix;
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
    // Only the functions from `begin` up to `end` have their rows here.
    const int begin = std::lower_bound(functions.begin(), functions.end(), rows->first) - functions.begin();
    const int end = std::lower_bound(functions.begin(), functions.end(), rows->last) - functions.begin();

    // Find where function b stands in the rows of function a, and prefetch those places while the matrix is computed.
    offsets.resize(n * n);
    for (int a = begin; a < end; ++a) {
      const int row = functions[a] - rows->first;
      const int* neighbours = rows->neighbours.begin(row);
      int k = 0;  // Both lists are sorted, so the search only goes forward.
      for (int b = rows->triangle ? a : 0; b < n; ++b) {
        while (neighbours[k] != functions[b]) ++k;
        offsets[n * a + b] = components * k;
        for (int d = 0; d < components; ++d)
          __builtin_prefetch(rows->values + rows->starts[components * row + d] + components * k, 1);
      }
    }
    element.compute(e, rows->triangle);

    for (int a = begin; a < end; ++a)
      for (int d = 0; d < components; ++d) {
        // In a triangle, the row of component d lacks the first d entries of its diagonal block.
        const int lacking = rows->triangle ? d : 0;
        const int first_trial = rows->triangle ? a : 0;
        const int unknown = components * (functions[a] - rows->first) + d;
        double* values = rows->values + rows->starts[unknown] - lacking;
        for (int c = 0; c < components; ++c) {
          const double* entries = element.row(a, d, c);
          const int from = c < lacking ? first_trial + 1 : first_trial;
          for (int b = from; b < n; ++b) values[offsets[n * a + b] + c] += entries[b];
        }
      }
  }
}
