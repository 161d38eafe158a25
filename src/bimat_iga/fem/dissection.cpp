// Nested dissection along the lines of the mesh: the order in which fronts.cpp eliminates functions.
//
// Each element has a few whole-numbered keys, such as its place along x. A cut between two values of
// one key parts the elements, and the functions that live on both sides wait for both. This needs
// neither the matrix's graph nor a search in it, which on small meshes costs as much as the factorization.

#include <array>
#include <climits>
#include <cmath>

namespace {

struct Front {
  int first, last;  // the numbers of the functions that are eliminated here
  std::vector<int> children, elements;
  std::vector<int> rest;  // the rising numbers of the later functions that they couple to
  std::int64_t offset = 0;  // of its columns in the factor
};

class Dissection {
 public:
  // Children come before their parent. The last front eliminates nothing, and its rest is what stays.
  std::vector<Front> fronts;
  // The function behind each number, and each function's number.
  std::vector<int> order, numbers;

  // keys is (elements, KEYS). Functions that are marked in `stay` get the last numbers.
  Dissection(const Extraction& extraction, const int* keys, const bool* stay) : numbers(extraction.functions, -1) {
    std::vector<Reach> all(extraction.functions);
    std::vector<int> start{0}, functions, seen(extraction.functions, -1);
    for (int e = 0; e < extraction.elements; ++e) {
      extraction.each_term(e, [&](int, int function, double) {
        if (seen[function] == e) return;
        seen[function] = e, functions.push_back(function);
        all[function].cover(function, keys + KEYS * e);
      });
      start.push_back(functions.size());
    }
    all.erase(std::remove_if(all.begin(), all.end(), [](const Reach& r) { return r.function < 0; }), all.end());
    const auto staying = std::stable_partition(all.begin(), all.end(), [&](Reach& r) { return !stay[r.function]; });
    const int top = dissect(all.begin(), staying), eliminated = order.size();
    fronts.push_back({eliminated, eliminated, {top}});
    for (auto r = staying; r != all.end(); ++r) order.push_back(r->function);
    for (std::size_t k = 0; k < order.size(); ++k) numbers[order[k]] = k;
    for (int& function : functions) function = numbers[function];
    couple(start, functions);
  }

 private:
  static constexpr int KEYS = 3, BINS = 64, LEAF = 20;  // LEAF functions are not cut further

  // The lowest and the highest keys among a function's elements.
  struct Reach {
    int function = -1;
    std::array<int, KEYS> low, high;

    void cover(int owner, const int* keys) {
      if (function < 0) function = owner, low.fill(INT_MAX), high.fill(INT_MIN);
      for (int k = 0; k < KEYS; ++k) low[k] = std::min(low[k], keys[k]), high[k] = std::max(high[k], keys[k]);
    }
  };
  using Iterator = std::vector<Reach>::iterator;

  struct Cut {
    int key = -1, value = 0;
    double cost = INFINITY;
  };

  // Few functions across it, and many on each side. Its value is round in binary, as the mesh's lines are.
  Cut best_cut(Iterator begin, Iterator end) const {
    Cut best;
    for (int key = 0; key < KEYS; ++key) {
      int low = INT_MAX, high = INT_MIN, shift = 0;
      for (auto r = begin; r != end; ++r) low = std::min(low, r->low[key]), high = std::max(high, r->high[key]);
      while ((high >> shift) - (low >> shift) >= BINS) ++shift;
      low >>= shift;
      int starting[BINS] = {}, ending[BINS] = {};
      for (auto r = begin; r != end; ++r)
        ++starting[(r->low[key] >> shift) - low], ++ending[(r->high[key] >> shift) - low];
      for (int bin = 1, below = 0, above = end - begin; bin < BINS; ++bin) {
        below += ending[bin - 1], above -= starting[bin - 1];
        if (!below || !above) continue;
        const double cost = (end - begin - below - above) / (double(below) * above);
        if (cost < best.cost) best = {key, (low + bin) << shift, cost};
      }
    }
    return best;
  }

  // Numbers these functions, and returns the front that eliminates the last of them.
  int dissect(Iterator begin, Iterator end) {
    std::vector<int> children;
    const Cut cut = end - begin > LEAF ? best_cut(begin, end) : Cut();
    if (cut.key >= 0) {
      const auto above = std::partition(begin, end, [&](Reach& r) { return r.high[cut.key] < cut.value; });
      const auto across = std::partition(above, end, [&](Reach& r) { return r.low[cut.key] >= cut.value; });
      children = {dissect(begin, above), dissect(above, across)};
      begin = across;
      // In order along the cut, a child's functions lie together in its parent.
      const int along = cut.key == 0;
      std::sort(begin, end, [&](Reach& a, Reach& b) { return a.low[along] < b.low[along]; });
    }
    const int first = order.size();
    for (auto r = begin; r != end; ++r) order.push_back(r->function);
    fronts.push_back({first, int(order.size()), children});
    return fronts.size() - 1;
  }

  // Gives each element to the front of its first function, and finds each front's rest.
  // start and members list the numbers of each element's functions.
  void couple(const std::vector<int>& start, const std::vector<int>& members) {
    std::vector<int> front_of(order.size(), fronts.size() - 1), seen(order.size(), -1);
    for (std::size_t k = 0; k < fronts.size(); ++k)
      std::fill(front_of.begin() + fronts[k].first, front_of.begin() + fronts[k].last, k);
    for (std::size_t e = 0; e + 1 < start.size(); ++e) {
      const int first = *std::min_element(members.begin() + start[e], members.begin() + start[e + 1]);
      fronts[front_of[first]].elements.push_back(e);
    }
    for (int k = 0; k < int(fronts.size()); ++k) {
      Front& front = fronts[k];
      const auto meet = [&](int number) {
        if (number >= front.last && seen[number] != k) seen[number] = k, front.rest.push_back(number);
      };
      for (int e : front.elements) std::for_each(members.begin() + start[e], members.begin() + start[e + 1], meet);
      for (int child : front.children) std::for_each(fronts[child].rest.begin(), fronts[child].rest.end(), meet);
      std::sort(front.rest.begin(), front.rest.end());
    }
  }
};

}  // namespace
