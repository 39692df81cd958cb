-- Chooses the nodes of an sbatch that has --hetopt-app and --hetopt-size, and asks for no nodes or tasks itself.
-- Copy this file beside slurm.conf, and set CliFilterPlugins=lua there. docs/operate/slurm.md has the rest.

-- The site's settings: the folder of the installed commands, and how to reach the daemon, as in plugstack.conf.
local bindir = "/usr/local/bin"
local site = {
    -- "server=head:7447", "munge=yes", "ca-file=/etc/hetoptd/ca.pem",
    "timeout=3s",
}

-- A job with one of these has made its own choice, or goes to a cluster that sinfo does not show.
local own_choices = {
    "nodes", "nodelist", "nodefile", "ntasks", "ntasks-per-node", "ntasks-per-gpu", "gpus", "clusters",
    "spank:hetopt-processors", "spank:hetopt-learn",
}

-- Only the JSON form tells an option that was given from one that has its default. A quote inside a value has a
-- backslash before it, so no user's text can look like a key.
local function is_given(json, name)
    return json:find('[{,]%s*"' .. name:gsub("%-", "%%-") .. '"%s*:%s*"[^"]') ~= nil
end

local function wants_nodes(json)
    for _, name in ipairs(own_choices) do
        if is_given(json, name) then return false end
    end
    return is_given(json, "spank:hetopt-app") and is_given(json, "spank:hetopt-size")
end

local function read(path)
    local file = assert(io.open(path, "rb"))
    local text = file:read("*a")
    file:close()
    return text
end

local function quoted(word)
    return "'" .. word:gsub("'", "'\\''") .. "'"
end

-- Lua can start a program only through a shell. So all that the user wrote goes in a file, and the shell sees nothing
-- but two paths.
local function ask(json, path)
    local file = assert(io.open(path, "wb"))
    assert(file:write(json:gsub("\n", " "), "\n", table.concat(site, "\n")))
    assert(file:close())
    os.execute("exec " .. quoted(bindir .. "/hetopt-sbatch-filter") .. " " .. quoted(path))
    return read(path)
end

local function choose_nodes(options)
    local json = options["type"] == "sbatch" and slurm.json_cli_options(options)
    if not (json and wants_nodes(json)) then return slurm.SUCCESS end

    local path = os.tmpname()
    local is_answered, answer = pcall(ask, json, path)
    os.remove(path)
    if not is_answered then
        io.stderr:write("hetopt: no nodes were chosen: ", tostring(answer), "\n")
        return slurm.ERROR
    end

    -- A heterogeneous job has been submitted in this one's place.
    local status = answer:match("^exit=(%-?%d+)\n$")
    if status then os.exit(tonumber(status)) end

    -- Whatever went wrong has been said. A helper that could not start has left the question in the file.
    if answer:sub(1, 1) == "{" or answer:sub(-5) ~= "done\n" then return slurm.ERROR end
    for name, value in answer:gmatch("([%w-]+)=([^\n]*)\n") do
        options[name] = value
    end
    return slurm.SUCCESS
end

function slurm_cli_pre_submit(options, component)
    if component > 0 then return slurm.SUCCESS end
    return choose_nodes(options)
end

function slurm_cli_setup_defaults()
    return slurm.SUCCESS
end

function slurm_cli_post_submit()
    return slurm.SUCCESS
end
