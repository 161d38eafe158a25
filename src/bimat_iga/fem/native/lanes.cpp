// Eight numbers that the compiler keeps in vector registers, at any alignment.

namespace {

// A vector wider than the processor's would go through memory, and take four times as long.
#if defined(__AVX512F__)
constexpr int NATIVE = 8;
#elif defined(__AVX__)
constexpr int NATIVE = 4;
#else
constexpr int NATIVE = 2;
#endif

typedef double Native __attribute__((vector_size(8 * NATIVE), aligned(8), may_alias));

#define EACH_PART _Pragma("GCC unroll 4") for (int k = 0; k < 8 / NATIVE; ++k)

struct __attribute__((may_alias)) Lanes {
  Native part[8 / NATIVE];

  Lanes() {
    EACH_PART part[k] = Native{};
  }
  Lanes(const Lanes& other) { *this = other; }
  void operator=(const Lanes& other) {
    EACH_PART part[k] = other.part[k];
  }
  void operator+=(const Lanes& other) {
    EACH_PART part[k] += other.part[k];
  }
  friend Lanes operator*(Lanes a, const Lanes& b) {
    EACH_PART a.part[k] *= b.part[k];
    return a;
  }
  friend Lanes operator*(double factor, Lanes a) {
    EACH_PART a.part[k] *= factor;
    return a;
  }
};

inline Lanes* lanes(const double* numbers) { return reinterpret_cast<Lanes*>(const_cast<double*>(numbers)); }

}  // namespace
