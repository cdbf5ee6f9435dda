// gRPC carries some of our objects from one thread to another, under locks that ThreadSanitizer
// cannot see. These two functions tell it about the hand-over, and do nothing in other builds.

#pragma once

#ifdef __SANITIZE_THREAD__
#include <sanitizer/tsan_interface.h>
#endif

namespace faltung::rpc {

inline void AnnotateHandToGrpc([[maybe_unused]] void* object) {
#ifdef __SANITIZE_THREAD__
  __tsan_release(object);
#endif
}

inline void AnnotateTakeFromGrpc([[maybe_unused]] void* object) {
#ifdef __SANITIZE_THREAD__
  __tsan_acquire(object);
#endif
}

}  // namespace faltung::rpc
