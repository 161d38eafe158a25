// Nested dissection along the lines of the mesh (George 1973): the order in which PETSc eliminates the functions.
//
//     . . . | . . .      A cut parts the elements. The functions that live on one side come first, and
//     - - - | - - -      those across the cut last, so eliminating one side fills in nothing on the other.
//     . . . | . . .      Each side is then cut in turn.
//
// Each element has a few whole-numbered keys, such as its place along x, and a cut lies between two values of one key.
// That needs no search in the matrix's graph, which on small meshes costs as much as the factorization.

#include <array>
#include <climits>
#include <cmath>

namespace {

constexpr int KEYS = 3;
constexpr int BINS = 64;  // places at which a cut is tried
constexpr int LEAF = 20;  // So few functions are nearly all neighbours, and a cut would gain nothing.
constexpr int WIDE = 40;  // Minimum degree orders the pieces between narrower cuts as well as we do.

// The lowest and the highest keys among a function's elements.
struct Support {
  int function;
  std::array<int, KEYS> low, high;
  int later = 0;  // how many functions follow it across the same cut
};
using Iterator = std::vector<Support>::iterator;

struct Cut {
  int key = -1, value = 0;
  double cost = INFINITY;
};

// Few functions across it, and many on each side. Its value is round in binary, as the mesh's lines are.
Cut best_cut(Iterator begin, Iterator end) {
  Cut best;
  for (int key = 0; key < KEYS; ++key) {
    int low = INT_MAX, high = INT_MIN, shift = 0;
    for (auto s = begin; s != end; ++s) low = std::min(low, s->low[key]), high = std::max(high, s->high[key]);
    while ((high >> shift) - (low >> shift) >= BINS) ++shift;
    low >>= shift;
    int starting[BINS] = {}, ending[BINS] = {};
    for (auto s = begin; s != end; ++s) {
      ++starting[(s->low[key] >> shift) - low];
      ++ending[(s->high[key] >> shift) - low];
    }
    for (int bin = 1, below = 0, above = end - begin; bin < BINS; ++bin) {
      below += ending[bin - 1];
      above -= starting[bin - 1];
      if (!below || !above) continue;
      const int across = end - begin - below - above;
      const double cost = across / (double(below) * above);
      if (cost < best.cost) best = {key, (low + bin) << shift, cost};
    }
  }
  return best;
}

// Puts these functions in their order of elimination.
void dissect(Iterator begin, Iterator end) {
  const Cut cut = end - begin > LEAF ? best_cut(begin, end) : Cut();
  if (cut.key < 0) return;
  const auto above = std::partition(begin, end, [&](Support& s) { return s.high[cut.key] < cut.value; });
  const auto across = std::partition(above, end, [&](Support& s) { return s.low[cut.key] >= cut.value; });
  dissect(begin, above);
  dissect(above, across);
  // In order along the cut, the functions that touch one part of either side lie together.
  const int along = cut.key == 0;
  std::sort(across, end, [&](Support& a, Support& b) { return a.low[along] < b.low[along]; });
  if (end - across >= WIDE)
    for (auto s = across; s != end; ++s) s->later = end - s - 1;
}

}  // namespace

// Writes the functions in their order of elimination, and for each the number of later ones across its wide cut.
//   keys is (elements, KEYS).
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
  for (int k = 0; k < functions; ++k) order[k] = supports[k].function, later[k] = supports[k].later;
}
