// mpc: park a cart, with a limit on its force and on its speed.
const dt = 0.1;

plant Cart {
    time discrete(dt);
    state x[2];                         // position, speed
    input u;
    next(x) = [1, dt; 0, 1] * x + [dt^2 / 2; dt] * u;
}

controller Park for Cart {
    observe x;
    minimize quad(x, diag(10, 1)) + 0.1 * u^2;
    horizon 15;
    require abs(u) <= 2;
    require -1 <= x[2] <= 1;
    precision f32;
}

scenario FromAfar for Park {
    start x = [3; 0];
    steps 80;
}
