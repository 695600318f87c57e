package main

import (
	"context"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"time"

	"go.opentelemetry.io/otel/trace/noop"
	extserver "k8s.io/apiextensions-apiserver/pkg/apiserver"
	extoptions "k8s.io/apiextensions-apiserver/pkg/cmd/server/options"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/util/wait"
	"k8s.io/apiserver/pkg/authentication/authenticator"
	"k8s.io/apiserver/pkg/authorization/authorizer"
	namer "k8s.io/apiserver/pkg/endpoints/openapi"
	"k8s.io/apiserver/pkg/server"
	"k8s.io/apiserver/pkg/util/webhook"
	"k8s.io/client-go/dynamic"
	"k8s.io/client-go/informers"
	"k8s.io/client-go/kubernetes"
	clientscheme "k8s.io/client-go/kubernetes/scheme"
	"k8s.io/client-go/rest"
)

func until(ctx context.Context, done func() bool) {
	check(wait.PollUntilContextTimeout(ctx, 50*time.Millisecond, 2*time.Minute, true,
		func(context.Context) (bool, error) { return done(), nil }))
}

// startAPIServer runs the real CRD server, with real webhook admission, and adds the built-in kinds.
func startAPIServer(ctx context.Context, etcd string) *rest.Config {
	o := extoptions.NewCustomResourceDefinitionsServerOptions(os.Stdout, os.Stderr)
	r := o.RecommendedOptions
	admission := r.Admission
	admission.DisablePlugins = []string{"MutatingAdmissionPolicy", "ValidatingAdmissionPolicy"}
	r.Authentication, r.Authorization, r.CoreAPI, r.Admission = nil, nil, nil, nil
	r.Features.EnablePriorityAndFairness = false
	r.Etcd.StorageConfig.Transport.ServerList = []string{etcd}
	r.SecureServing.BindAddress, r.SecureServing.BindPort = net.IPv4(127, 0, 0, 1), *port
	r.SecureServing.ServerCert.CertDirectory = *dir
	check(o.Complete())
	check(r.SecureServing.MaybeDefaultWithSelfSignedCerts("127.0.0.1", nil, nil))

	c := server.NewRecommendedConfig(extserver.Codecs)
	check(o.ServerRunOptions.ApplyTo(&c.Config))
	check(r.ApplyTo(c))
	check(o.APIEnablement.ApplyTo(&c.Config, extserver.DefaultAPIResourceConfigSource(), extserver.Scheme))
	c.Authentication.Authenticator = authenticator.RequestFunc(authenticate) // The server adds its own token.
	c.Authorization.Authorizer = authorizer.AuthorizerFunc(authorize)
	c.BuildHandlerChainFunc = func(h http.Handler, c *server.Config) http.Handler {
		return withFaults(server.DefaultBuildHandlerChain(h, c))
	}
	names := namer.NewDefinitionNamer(extserver.Scheme, clientscheme.Scheme)
	c.OpenAPIConfig = server.DefaultOpenAPIConfig(definitions, names)
	c.OpenAPIV3Config = server.DefaultOpenAPIV3Config(definitions, names)
	kube := kubernetes.NewForConfigOrDie(c.LoopbackClientConfig)
	c.SharedInformerFactory = informers.NewSharedInformerFactory(kube, 0)
	check(admission.ApplyTo(&c.Config, c.SharedInformerFactory, kube,
		dynamic.NewForConfigOrDie(c.LoopbackClientConfig), r.FeatureGate, c.EffectiveVersion))

	completed := (&extserver.Config{GenericConfig: c, ExtraConfig: extserver.ExtraConfig{
		CRDRESTOptionsGetter: extoptions.NewCRDRESTOptionsGetter(*r.Etcd, c.ResourceTransformers, c.StorageObjectCountTracker),
		ServiceResolver:      webhook.NewDefaultServiceResolver(),
		AuthResolverWrapper:  webhook.NewDefaultAuthenticationInfoResolverWrapper(nil, nil, c.LoopbackClientConfig, noop.NewTracerProvider()),
	}}).Complete()
	completed.GenericConfig.EnableDiscovery = true // In a cluster the aggregator serves /apis.
	s := must(completed.New(server.NewEmptyDelegate())).GenericAPIServer
	installBuiltins(s, *r.Etcd)
	v := metav1.GroupVersionForDiscovery{GroupVersion: "kueue.x-k8s.io/v1beta2", Version: "v1beta2"}
	s.DiscoveryGroupManager.AddGroup(metav1.APIGroup{
		Name: "kueue.x-k8s.io", Versions: []metav1.GroupVersionForDiscovery{v}, PreferredVersion: v})
	prepared := s.PrepareRun()
	go func() { check(prepared.RunWithContext(ctx)) }()
	until(ctx, func() bool { return kube.RESTClient().Get().AbsPath("/readyz").Do(ctx).Error() == nil })

	host := local("https", 0)
	return &rest.Config{Host: host.String(), BearerToken: c.LoopbackClientConfig.BearerToken, QPS: -1,
		TLSClientConfig: rest.TLSClientConfig{CAData: must(os.ReadFile(filepath.Join(*dir, "apiserver.crt")))}}
}
