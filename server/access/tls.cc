#include "server/access/tls.h"

#include <grpc/grpc_security.h>
#include <grpcpp/security/server_credentials.h>
#include <openssl/err.h>
#include <openssl/pem.h>
#include <openssl/ssl.h>
#include <openssl/x509.h>

#include <type_traits>
#include <vector>

#include "server/access/secret_file.h"

namespace faltung::access {
namespace {

template <typename T>
using Owned = std::unique_ptr<T, void (*)(T*)>;

Owned<BIO> Source(const std::string& text) {
  return {BIO_new_mem_buf(text.data(), static_cast<int>(text.size())), BIO_free_all};
}

int NoPassphrase(char* /*buffer*/, int /*size*/, int /*is_writing*/, void* /*data*/) { return -1; }

// Parses all certificates of a PEM file. gRPC would silently stop at a truncated certificate, as in
// a file that is still being written.
absl::StatusOr<std::vector<Owned<X509>>> ParseCertificates(const std::string& text,
                                                           std::string_view flag,
                                                           const std::string& path) {
  ERR_clear_error();
  const Owned<BIO> source = Source(text);
  std::vector<Owned<X509>> certificates;
  while (X509* next = PEM_read_bio_X509_AUX(source.get(), nullptr, NoPassphrase, nullptr)) {
    certificates.emplace_back(next, X509_free);
  }
  if (certificates.empty()) return Invalid("{} {} holds no PEM certificate", flag, path);
  if (ERR_GET_REASON(ERR_peek_last_error()) != PEM_R_NO_START_LINE) {
    return Invalid("certificate {} of {} {} is damaged", certificates.size() + 1, flag, path);
  }
  return certificates;
}

// OpenSSL refuses keys that are too short, and signatures that are too weak.
absl::Status CheckStrength(const std::vector<Owned<X509>>& chain, const std::string& path) {
  const Owned<SSL_CTX> context(SSL_CTX_new(TLS_server_method()), SSL_CTX_free);
  bool is_usable = SSL_CTX_use_certificate(context.get(), chain.front().get()) == 1;
  for (size_t i = 1; is_usable && i < chain.size(); ++i) {
    is_usable = SSL_CTX_add1_chain_cert(context.get(), chain[i].get()) == 1;
  }
  if (is_usable) return absl::OkStatus();
  const char* reason = ERR_reason_error_string(ERR_peek_last_error());
  return Invalid("OpenSSL refuses --tls-cert {}: {}", path, reason != nullptr ? reason : "");
}

bool IsCurrent(const X509& certificate) {
  return X509_cmp_current_time(X509_get0_notBefore(&certificate)) <= 0 &&
         X509_cmp_current_time(X509_get0_notAfter(&certificate)) > 0;
}

// gRPC's C++ API has no credentials whose certificates change on request, so this wraps those of
// its C API. In newer versions, the base class does the wrapping itself.
template <typename Base = grpc::ServerCredentials>
std::shared_ptr<grpc::ServerCredentials> Wrap(grpc_server_credentials* credentials) {
  if constexpr (std::is_abstract_v<Base>) {
    struct Wrapper final : Base {
      explicit Wrapper(grpc_server_credentials* own)
          : owned(own, grpc_server_credentials_release) {}
      void SetAuthMetadataProcessor(
          const std::shared_ptr<grpc::AuthMetadataProcessor>& /*processor*/) override {}
      int AddPortToServer(const std::string& address, grpc_server* server) override {
        return grpc_server_add_http2_port(server, address.c_str(), owned.get());
      }
      Owned<grpc_server_credentials> owned;
    };
    return std::make_shared<Wrapper>(credentials);
  } else {
    struct Wrapper final : Base {
      explicit Wrapper(grpc_server_credentials* own) : Base(own) {}
    };
    return std::make_shared<Wrapper>(credentials);
  }
}

}  // namespace

absl::Status Certificates::Load() {
  if (files_.certificate.empty()) return absl::OkStatus();
  TlsFiles contents;
  ASSIGN_OR_RETURN(contents.certificate, ReadSecretFile(files_.certificate, "--tls-cert"));
  ASSIGN_OR_RETURN(contents.key, ReadSecretFile(files_.key, "--tls-key"));

  ASSIGN_OR_RETURN(const auto chain,
                   ParseCertificates(contents.certificate, "--tls-cert", files_.certificate));
  const Owned<EVP_PKEY> key(
      PEM_read_bio_PrivateKey(Source(contents.key).get(), nullptr, NoPassphrase, nullptr),
      EVP_PKEY_free);
  if (!key)
    return Invalid("--tls-key {} holds no PEM private key without a passphrase", files_.key);
  if (X509_check_private_key(chain.front().get(), key.get()) != 1) {
    return Invalid("--tls-key {} is not the key of --tls-cert {}", files_.key, files_.certificate);
  }
  RETURN_IF_ERROR(CheckStrength(chain, files_.certificate));

  if (!files_.client_ca.empty()) {
    ASSIGN_OR_RETURN(contents.client_ca, ReadSecretFile(files_.client_ca, "--tls-client-ca"));
    RETURN_IF_ERROR(
        ParseCertificates(contents.client_ca, "--tls-client-ca", files_.client_ca).status());
  }

  const std::lock_guard lock(mutex_);
  // Only a reload checks the dates. At startup there is no older certificate to keep, and the clock
  // may not be set yet.
  if (has_loaded_ && !IsCurrent(*chain.front())) {
    return Invalid("--tls-cert {} has expired, or is not valid yet", files_.certificate);
  }
  has_loaded_ = true;
  new_contents_ = std::move(contents);
  return absl::OkStatus();
}

grpc_ssl_server_certificate_config* Certificates::TakeNew() {
  const std::lock_guard lock(mutex_);
  const std::optional<TlsFiles> contents = std::exchange(new_contents_, std::nullopt);
  if (!contents) return nullptr;
  const grpc_ssl_pem_key_cert_pair pair = {contents->key.c_str(), contents->certificate.c_str()};
  // Debian's gRPC aborts without a CA, even if it asks no client for a certificate.
  const std::string& ca = contents->client_ca.empty() ? contents->certificate : contents->client_ca;
  return grpc_ssl_server_certificate_config_create(ca.c_str(), &pair, 1);
}

std::shared_ptr<grpc::ServerCredentials> Certificates::MakeCredentials() {
  if (files_.certificate.empty()) return grpc::InsecureServerCredentials();
  // gRPC calls this when it binds the port, and before each handshake.
  const auto fetch = [](void* self, grpc_ssl_server_certificate_config** config) {
    *config = static_cast<Certificates*>(self)->TakeNew();
    return *config != nullptr ? GRPC_SSL_CERTIFICATE_CONFIG_RELOAD_NEW
                              : GRPC_SSL_CERTIFICATE_CONFIG_RELOAD_UNCHANGED;
  };
  const auto request = files_.client_ca.empty()
                           ? GRPC_SSL_DONT_REQUEST_CLIENT_CERTIFICATE
                           : GRPC_SSL_REQUEST_AND_REQUIRE_CLIENT_CERTIFICATE_AND_VERIFY;
  return Wrap(grpc_ssl_server_credentials_create_with_options(
      grpc_ssl_server_credentials_create_options_using_config_fetcher(request, fetch, this)));
}

}  // namespace faltung::access
