// This file orders the spline functions for a sparse factorization, by geometric nested dissection (George 1973).
//
//     . . . | . . .      A cut parts the elements. The functions that live on one side only come first, and those that
//     - - - | - - -      straddle the cut, its separator, come last. Eliminating one side then fills in nothing on the
//     . . . | . . .      other. Each side is cut again in the same way.
//
// Each element has three integer keys: its x, its y and its material. A cut lies between two values of one key. That
// needs no search in the matrix's graph, which on small meshes costs as much as the factorization.
// The struct Lists comes from sparsity.cpp, which is compiled before this file.

#include <array>
#include <climits>
#include <cmath>

namespace {

constexpr int KEYS = 3;
constexpr int BINS = 64;  // A cut is tried at up to this many values of each key.
constexpr int LEAF = 20;  // So few functions are nearly all neighbours, and a cut would gain nothing.
constexpr int LARGE_SEPARATOR = 40;  // Minimum degree orders the pieces between smaller ones as well as we do.

// The support of a function is bounded by the lowest and the highest keys among its elements.
struct Support {
  int function;
  std::array<int, KEYS> low, high;
  int later = 0;  // This many functions follow it in the same large separator.
};
using Iterator = std::vector<Support>::iterator;

// A cut parts the elements whose key is below the value from the others. The key -1 means that there is no cut.
struct Cut {
  int key = -1, value = 0;
  double cost = INFINITY;
};

// Finds the cut of these functions with the least ratio of its separator's size to the product of the sides' sizes.
Cut best_cut(Iterator begin, Iterator end) {
  const int count = end - begin;
  Cut best;
  for (int key = 0; key < KEYS; ++key) {
    int low = INT_MAX, high = INT_MIN;
    for (auto s = begin; s != end; ++s) {
      low = std::min(low, s->low[key]);
      high = std::max(high, s->high[key]);
    }
    // The bins are 2^shift wide, so the values that are tried are round in binary, as the mesh's lines are.
    int shift = 0;
    while ((high >> shift) - (low >> shift) >= BINS) ++shift;
    const int first_bin = low >> shift;

    // Count the supports that start and that end in each bin.
    int starting[BINS] = {}, ending[BINS] = {};
    for (auto s = begin; s != end; ++s) {
      ++starting[(s->low[key] >> shift) - first_bin];
      ++ending[(s->high[key] >> shift) - first_bin];
    }

    // Sweep the cut upward, and count the supports that lie wholly below it and wholly above it.
    int below = 0, above = count;
    for (int bin = 1; bin < BINS; ++bin) {
      below += ending[bin - 1];
      above -= starting[bin - 1];
      if (below == 0 || above == 0) continue;
      const int straddling = count - below - above;
      const double cost = straddling / (double(below) * above);
      if (cost < best.cost) best = {key, (first_bin + bin) << shift, cost};
    }
  }
  return best;
}

// Puts these functions in their order of elimination: those below the best cut, those above it, and its separator.
void dissect(Iterator begin, Iterator end) {
  if (end - begin <= LEAF) return;
  const Cut cut = best_cut(begin, end);
  if (cut.key < 0) return;
  const auto above = std::partition(begin, end, [&](Support& s) { return s.high[cut.key] < cut.value; });
  const auto separator = std::partition(above, end, [&](Support& s) { return s.low[cut.key] >= cut.value; });
  dissect(begin, above);
  dissect(above, separator);

  // Sorted along the cut, the separator's functions that touch one part of either side lie together.
  const int along = cut.key == 0 ? 1 : 0;
  std::sort(separator, end, [&](Support& a, Support& b) { return a.low[along] < b.low[along]; });
  if (end - separator >= LARGE_SEPARATOR)
    for (auto s = separator; s != end; ++s) s->later = end - s - 1;
}

}  // namespace

// Writes the functions to `order` in their order of elimination, and to `later` how many follow each in its large
// separator. `of_elements` lists each element's functions, and `keys` is an (elements, KEYS) array without negatives.
extern "C" void order_functions(const Lists* of_elements, int functions, const int* keys, int* order, int* later) {
  std::vector<Support> supports(functions);
  for (int f = 0; f < functions; ++f) supports[f] = {f, {INT_MAX, INT_MAX, INT_MAX}, {0, 0, 0}};
  for (int e = 0; e < of_elements->count; ++e)
    for (auto f = of_elements->begin(e); f != of_elements->end(e); ++f)
      for (int k = 0; k < KEYS; ++k) {
        supports[*f].low[k] = std::min(supports[*f].low[k], keys[KEYS * e + k]);
        supports[*f].high[k] = std::max(supports[*f].high[k], keys[KEYS * e + k]);
      }
  dissect(supports.begin(), supports.end());
  for (int k = 0; k < functions; ++k) {
    order[k] = supports[k].function;
    later[k] = supports[k].later;
  }
}
