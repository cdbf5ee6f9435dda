#include "client/common/terminal.h"

#include <gtest/gtest.h>

namespace faltung {
namespace {

TEST(Printable, KeepsCharactersOfEveryLength) { EXPECT_EQ(Printable("aé€🎧é"), "aé€🎧é"); }

TEST(Printable, EscapesEachByteThatIsNotUtf8) {
  EXPECT_EQ(Printable("é\xff"), "é\\xff");
  EXPECT_EQ(Printable("\x80z"), "\\x80z");                           // No first byte.
  EXPECT_EQ(Printable("z\xe2\x82"), "z\\xe2\\x82");                  // Cut short.
  EXPECT_EQ(Printable("\xc0\xaf"), "\\xc0\\xaf");                    // Overlong.
  EXPECT_EQ(Printable("\xed\xa0\x80"), "\\xed\\xa0\\x80");           // A surrogate.
  EXPECT_EQ(Printable("\xf4\x90\x80\x80"), "\\xf4\\x90\\x80\\x80");  // Beyond U+10FFFF.
}

TEST(Printable, EscapesControlCharacters) {
  EXPECT_EQ(Printable("\x1b[2J\xc2\x9b"), "\\x1b[2J\\xc2\\x9b");
}

}  // namespace
}  // namespace faltung
