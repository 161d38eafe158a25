// This file defines Lanes, a SIMD vector of eight doubles, for the inner loops of the assembly in elements.cpp.
//
// It is made of as many of the processor's own vectors as it takes, so the compiler keeps it in registers on any
// machine. It needs no alignment, and may be laid over any eight doubles in memory.

namespace {

// The processor's vectors hold NATIVE doubles. A wider one would go through memory, and take four times as long.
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

  // A new vector is zero.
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

// Views the eight doubles from this address on as one vector, to read or to write them.
inline Lanes* lanes(const double* numbers) { return reinterpret_cast<Lanes*>(const_cast<double*>(numbers)); }

}  // namespace
