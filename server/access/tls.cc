#include "server/access/tls.h"

#include <grpcpp/security/server_credentials.h>
#include <openssl/pem.h>
#include <openssl/x509.h>

#include "server/access/secret_file.h"

namespace faltung::access {
namespace {

template <typename T>
using Owned = std::unique_ptr<T, void (*)(T*)>;

// Gives null unless `read` finds its kind of object. It never asks for a passphrase.
template <typename T>
Owned<T> ParsePem(const std::string& text, T* (*read)(BIO*, T**, pem_password_cb*, void*),
                  void (*free)(T*)) {
  const Owned<BIO> source(BIO_new_mem_buf(text.data(), static_cast<int>(text.size())),
                          BIO_free_all);
  const auto no_passphrase = [](char*, int, int, void*) { return -1; };
  return {read(source.get(), nullptr, no_passphrase, nullptr), free};
}

}  // namespace

absl::StatusOr<std::shared_ptr<grpc::ServerCredentials>> MakeCredentials(const TlsFiles& files) {
  if (files.certificate.empty()) return grpc::InsecureServerCredentials();
  grpc::SslServerCredentialsOptions options;
  auto& pair = options.pem_key_cert_pairs.emplace_back();
  ASSIGN_OR_RETURN(pair.cert_chain, ReadSecretFile(files.certificate, "--tls-cert"));
  ASSIGN_OR_RETURN(pair.private_key, ReadSecretFile(files.key, "--tls-key"));

  const auto certificate = ParsePem(pair.cert_chain, PEM_read_bio_X509, X509_free);
  if (!certificate) return Invalid("--tls-cert {} holds no PEM certificate", files.certificate);
  const auto key = ParsePem(pair.private_key, PEM_read_bio_PrivateKey, EVP_PKEY_free);
  if (!key) return Invalid("--tls-key {} holds no PEM private key without a passphrase", files.key);
  if (X509_check_private_key(certificate.get(), key.get()) != 1) {
    return Invalid("--tls-key {} is not the key of --tls-cert {}", files.key, files.certificate);
  }

  if (!files.client_ca.empty()) {
    ASSIGN_OR_RETURN(options.pem_root_certs, ReadSecretFile(files.client_ca, "--tls-client-ca"));
    if (!ParsePem(options.pem_root_certs, PEM_read_bio_X509, X509_free)) {
      return Invalid("--tls-client-ca {} holds no PEM certificate", files.client_ca);
    }
    options.client_certificate_request = GRPC_SSL_REQUEST_AND_REQUIRE_CLIENT_CERTIFICATE_AND_VERIFY;
  }
  return grpc::SslServerCredentials(options);
}

}  // namespace faltung::access
