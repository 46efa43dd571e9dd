package apiserver

import (
	"crypto/rand"
	"crypto/subtle"
	"errors"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"time"

	"k8s.io/apiserver/pkg/authentication/authenticator"
	"k8s.io/apiserver/pkg/authentication/user"
	"k8s.io/apiserver/pkg/authorization/authorizerfactory"
	genericapiserver "k8s.io/apiserver/pkg/server"
	"k8s.io/client-go/tools/clientcmd"
	clientcmdapi "k8s.io/client-go/tools/clientcmd/api"
	certutil "k8s.io/client-go/util/cert"

	"kubeaudits.io/kube-audits/pkg/internal/files/disk"
)

const (
	standaloneName = "kube-audits"
	// renewBefore is how long a generated certificate must still be valid to be used again.
	renewBefore = 180 * 24 * time.Hour
)

// KubeconfigPath returns where a standalone server writes its admin's credentials.
func (s *Server) KubeconfigPath() string {
	return filepath.Join(s.options.dataDir, "kubeconfig")
}

// adminToken keeps the token of the last run, so that clients outlast a restart. Deleting the
// kubeconfig gives a new one.
func (s *Server) adminToken() string {
	if previous, err := clientcmd.LoadFromFile(s.KubeconfigPath()); err == nil {
		if admin := previous.AuthInfos[standaloneName]; admin != nil && admin.Token != "" {
			return admin.Token
		}
	}
	return rand.Text()
}

// admitOnlyAdmin is the whole of authentication and authorization where there is no host.
func admitOnlyAdmin(token string, config *genericapiserver.Config) {
	admin := &authenticator.Response{User: &user.DefaultInfo{Name: "admin", Groups: []string{user.SystemPrivilegedGroup, user.AllAuthenticated}}}
	config.Authentication.Authenticator = authenticator.RequestFunc(func(r *http.Request) (*authenticator.Response, bool, error) {
		if subtle.ConstantTimeCompare([]byte(r.Header.Get("Authorization")), []byte("Bearer "+token)) != 1 {
			return nil, false, nil
		}
		return admin, true, nil
	})
	config.Authorization.Authorizer = authorizerfactory.NewPrivilegedGroups(user.SystemPrivilegedGroup)
}

// dropExpiringCertificate makes the serving options generate a new certificate, which they do only if there is none.
func dropExpiringCertificate(o *Options) error {
	if o.serving.ServerCert.CertKey.CertFile != "" {
		return nil
	}
	pair := filepath.Join(o.serving.ServerCert.CertDirectory, o.serving.ServerCert.PairName)
	if chain, err := certutil.CertsFromFile(pair + ".crt"); err != nil || time.Until(chain[0].NotAfter) > renewBefore {
		return nil
	}
	return errors.Join(os.Remove(pair+".crt"), os.Remove(pair+".key"))
}

func (s *Server) writeKubeconfig(token string, serving *genericapiserver.SecureServingInfo) error {
	authority, _ := serving.Cert.CurrentCertKeyContent()
	data, err := clientcmd.Write(clientcmdapi.Config{
		Clusters: map[string]*clientcmdapi.Cluster{
			standaloneName: {Server: "https://" + serving.Listener.Addr().String(), CertificateAuthorityData: authority},
		},
		AuthInfos:      map[string]*clientcmdapi.AuthInfo{standaloneName: {Token: token}},
		Contexts:       map[string]*clientcmdapi.Context{standaloneName: {Cluster: standaloneName, AuthInfo: standaloneName}},
		CurrentContext: standaloneName,
	})
	if err == nil {
		err = disk.UpdateFile(s.KubeconfigPath(), data)
	}
	if err != nil {
		return fmt.Errorf("writing the kubeconfig: %w", err)
	}
	return nil
}
