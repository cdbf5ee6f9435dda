// Chooses a file's kernels for this processor. Highway compiles such a file once for each
// instruction set. There, a class such as Band<T> implements the interface BandKernels<T>.

#pragma once

// Makes this instruction set's kernels. It goes into the set's namespace, after the class.
#define FALTUNG_DEFINE_KERNELS(Name)                     \
  const Name##Kernels<float>* Float##Name##Kernels() {   \
    static const Name<float> kKernels;                   \
    return &kKernels;                                    \
  }                                                      \
  const Name##Kernels<double>* Double##Name##Kernels() { \
    static const Name<double> kKernels;                  \
    return &kKernels;                                    \
  }

// Defines the interface's Best(). It goes into faltung::dsp, under HWY_ONCE.
#define FALTUNG_DISPATCH_KERNELS(Name)                         \
  HWY_EXPORT(Float##Name##Kernels);                            \
  HWY_EXPORT(Double##Name##Kernels);                           \
  template <>                                                  \
  const Name##Kernels<float>& Name##Kernels<float>::Best() {   \
    return *HWY_DYNAMIC_DISPATCH(Float##Name##Kernels)();      \
  }                                                            \
  template <>                                                  \
  const Name##Kernels<double>& Name##Kernels<double>::Best() { \
    return *HWY_DYNAMIC_DISPATCH(Double##Name##Kernels)();     \
  }
