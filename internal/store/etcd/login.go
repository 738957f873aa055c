package etcd

import (
	"context"
	"errors"
	"sync/atomic"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	"google.golang.org/grpc"
	"google.golang.org/grpc/metadata"
)

// login keeps a token for one member. etcd's client is not left to do so: it
// sends a void token along when it asks for a new one, and etcd 3.4 then
// refuses for good.
type login struct {
	username, password string
	token              atomic.Pointer[string]
}

// signIn is a gRPC interceptor.
func (l *login) signIn(ctx context.Context, method string, request, reply any, conn *grpc.ClientConn, invoke grpc.UnaryInvoker, options ...grpc.CallOption) error {
	if _, isLogin := request.(*pb.AuthenticateRequest); isLogin || l.username == "" {
		return invoke(ctx, method, request, reply, conn, options...)
	}
	if l.token.Load() != nil {
		if err := invoke(l.attach(ctx), method, request, reply, conn, options...); !voidToken(err) {
			return err
		}
	}
	granted, err := pb.NewAuthClient(conn).Authenticate(ctx, &pb.AuthenticateRequest{Name: l.username, Password: l.password})
	if err != nil && !errors.Is(rpctypes.Error(err), rpctypes.ErrAuthNotEnabled) {
		return err
	}
	l.token.Store(new(granted.GetToken()))
	return invoke(l.attach(ctx), method, request, reply, conn, options...)
}

// attach adds the token to a call.
func (l *login) attach(ctx context.Context) context.Context {
	if token := l.token.Load(); token != nil && *token != "" {
		return metadata.AppendToOutgoingContext(ctx, rpctypes.TokenFieldNameGRPC, *token)
	}
	return ctx
}

// voidToken tells that a token has expired, or that rights have changed since.
func voidToken(err error) bool {
	err = rpctypes.Error(err)
	return errors.Is(err, rpctypes.ErrInvalidAuthToken) || errors.Is(err, rpctypes.ErrAuthOldRevision) || errors.Is(err, rpctypes.ErrUserEmpty)
}
